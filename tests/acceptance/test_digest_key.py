"""The digest key is the installation's own, and no upgrade, restore or wrong key doubles a case."""

import lzma
from contextlib import closing

import pytest

from app.store.messages import digests
from app.store.sql import schema
from app.store.sql.database import Database
from tests.releases import hospital_story
from tests.support.cluster import Cluster
from tests.support.hospitals import cells, hospital, tally, verdict
from tests.support.messages import adt, bundle, condition
from tests.support.releases import RELEASE
from tests.support.service import KEY, Stream, epivigia

OWN, OTHER = "a digest key of its own", "another installation's key"


def sealed(place, key):
    """The secret of a new database whose hospital cases go by this key."""
    with closing(Database(place)) as database:
        schema.migrate(database)
        with database.write(alone=True) as connection:
            return digests.establish(connection, key)


def unsealed(place, key):
    with closing(Database(place)) as database, database.read() as connection:
        return (seal := digests.seal(connection)) and seal.opened(key)


def key_in(folder):
    assert (folder / "digest.key").stat().st_mode & 0o777 == 0o600
    return (folder / "digest.key").read_text().strip()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A backup of a data folder, the folder, and its secret."""
    folder = tmp_path_factory.mktemp("saved")
    (folder / "digest.key").write_text(f"{OWN}\n")
    secret = sealed(folder / "epivigia.db", OWN)
    done = epivigia("backup", "--data", folder, backup := folder / "backup.db")
    assert f"digest key to {backup}.key" in done.stdout
    return backup, folder, secret


def test_the_key_goes_beside_the_backup_and_is_installed_from_there(saved, tmp_path):
    backup, _, secret = saved
    assert backup.with_name("backup.db.key").stat().st_mode & 0o777 == 0o600
    assert not any(part in backup.read_bytes() for part in (OWN.encode(), secret.value))
    assert epivigia("restore", "--data", tmp_path, backup).returncode == 0
    assert (key_in(tmp_path), unsealed(tmp_path / "epivigia.db", OWN)) == (OWN, secret)


def test_without_the_right_key_nothing_is_restored_unless_that_is_asked_for(saved, tmp_path):
    backup, folder, wrong = saved[0], tmp_path / "new", tmp_path / "wrong.key"
    restore = "restore", "--data", folder, backup, "--key-file", wrong
    for cause in ("is missing", "holds another key"):
        done = epivigia(*restore)
        assert (done.returncode, folder.exists()) == (1, False)
        assert cause in (said := " ".join(done.stderr.split())) and "--without-key" in said
        wrong.write_text(OTHER)
    assert epivigia(*restore, "--without-key").returncode == 0
    assert sealed(folder / "epivigia.db", key_in(folder)) != saved[2]


def test_an_installation_that_has_a_key_keeps_it_and_its_data(saved, tmp_path):
    backup, _, secret = saved
    (tmp_path / "digest.key").touch(0o600)
    (tmp_path / "digest.key").write_text(OTHER)
    assert epivigia("restore", "--data", tmp_path, backup).returncode == 0
    assert (key_in(tmp_path), unsealed(tmp_path / "epivigia.db", OTHER)) == (OTHER, secret)
    assert "not empty" in epivigia("restore", "--data", tmp_path, backup).stderr


def test_a_backup_overwrites_no_key_and_says_when_it_lacks_its_own(saved, tmp_path):
    folder, backup, taken = saved[1], tmp_path / "backup.db", tmp_path / "taken"
    taken.write_text(OTHER)
    assert "another key" in epivigia("backup", "--data", folder, backup, "--key-file", taken).stderr
    done = epivigia("backup", backup, database_url=f"sqlite:///{folder}/epivigia.db")
    assert (done.returncode, "Warning: the digest key" in done.stderr) == (0, True)
    assert {path.name: path.stat().st_size > 99 for path in tmp_path.iterdir()} == {
        "backup.db": True,
        "taken": False,
    }


@pytest.mark.slow
def test_a_digest_key_takes_over_from_the_admin_key_without_changing_a_digest(tmp_path, postgres):
    url, backup, admin = postgres.new_database(), tmp_path / "backup.db", "the first admin key"
    secret, large = sealed(url, admin), {"admin_key": admin, "data": str(tmp_path / "unused")}
    epivigia("backup", backup, database_url=url, **large)
    assert "set EPIVIGIA_DIGEST_KEY" in epivigia("migrate", database_url=url, **large).stderr
    assert "own" in epivigia("migrate", database_url=url, digest_key=admin, **large).stderr
    assert epivigia("migrate", database_url=url, digest_key=OWN, **large).returncode == 0
    assert (unsealed(url, OWN), unsealed(url, admin)) == (secret, None)
    assert [path.name for path in tmp_path.iterdir()] == ["backup.db"]

    assert epivigia("restore", "--data", tmp_path / "new", backup, admin_key=admin).returncode == 0
    new = tmp_path / "new" / "epivigia.db"
    assert (unsealed(new, key_in(new.parent)), unsealed(new, admin)) == (secret, None)


def test_the_first_release_s_cases_are_not_migrated_until_there_is_a_key(tmp_path):
    (path := tmp_path / "db").write_bytes(
        lzma.decompress((RELEASE / hospital_story.SAVED).read_bytes())
    )
    with closing(Database(path)) as database:
        with database.write() as connection:
            row = "SELECT stream_id, 'forms', ?, time, stratum, retracted, version FROM events"
            for id_ in (uuids := [f"{n:012}4000a{0:015}" for n in range(3)]):
                connection.exec_driver_sql(
                    "INSERT INTO events (stream_id, source, id, time, stratum, retracted, version) "
                    f"{row} WHERE NOT retracted LIMIT 1",
                    (id_,),
                )
        with pytest.raises(digests.NoKeyError):
            schema.migrate(database, None, KEY)
        with database.read() as connection:
            assert connection.exec_driver_sql("SELECT * FROM alembic_version").scalar() == "0001"
        schema.migrate(database, OWN, KEY)
        with database.read() as connection:
            rows = connection.exec_driver_sql("SELECT id FROM events WHERE source = 'forms'")
            assert sorted(rows.scalars()) == uuids


@pytest.mark.slow
def test_without_its_digest_key_the_large_set_up_refuses_only_hospital_messages(tmp_path):
    url, unused = f"sqlite:///{tmp_path}/db", tmp_path / "unused"

    def running(key):
        return Cluster(tmp_path, url, 1, 0, forked=True, data=str(unused), digest_key=key)

    def assert_refuses(client):
        ack = client.post("/v1/hl7", content=adt()).text
        assert (verdict(ack)[0], "EPIVIGIA_DIGEST_KEY" in ack) == ("AR", True)
        assert client.post("/v1/fhir", content=bundle(condition())).status_code == 503

    with running(None) as cluster:
        stream, _ = hospital(cluster.client)
        assert_refuses(cluster.client)
        assert stream.post(hospital_story.ROW)["created"] == 1
    assert not unused.exists()
    sealed(url, OWN)
    with running(OTHER) as cluster:
        client = cluster.client
        assert "EPIVIGIA_DIGEST_KEY to it" in cluster.log.read_text()
        assert_refuses(client)
        assert "epivigia_digest_key_wrong 1" in client.get("/metrics").text
        assert "count twice" in epivigia("keys", "forget-digest", database_url=url).stderr
        assert epivigia("keys", "forget-digest", "--yes", database_url=url).returncode == 0
        assert tally(client, "/hl7", adt()) == ["created"]
        assert len(cells(Stream(client, stream.name, "events"))) == 2
        with closing(Database(url)) as database, database.write() as connection:
            digests.hand_over(connection, OTHER, OWN)
        assert client.get(f"/v1{stream.path}/lookup?visit=1&issuer=111").status_code == 409
