# There are no default secrets: docs/operating.md says how to make those that this needs.
name: epivigia

x-epivigia: &epivigia
  build: .
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 15s
  env_file: .env
  volumes:
    - ./certificates:/certificates:ro
  environment: &environment
    EPIVIGIA_DATABASE_URL: ${EPIVIGIA_DATABASE_URL:-postgresql://epivigia:${POSTGRES_PASSWORD}@postgres:5432/epivigia}
    EPIVIGIA_REDIS_URL: ${EPIVIGIA_REDIS_URL:-redis://:${REDIS_PASSWORD}@redis:6379/0}
    EPIVIGIA_ADMIN_KEY: ${EPIVIGIA_ADMIN_KEY:?set it in .env}
    EPIVIGIA_DIGEST_KEY: ${EPIVIGIA_DIGEST_KEY:?set it in .env}
    EPIVIGIA_PUBLIC_URL: ${EPIVIGIA_PUBLIC_URL:-http://127.0.0.1:8000}
    # Inside the container. MLLP_ADDRESS says where the port is published.
    EPIVIGIA_MLLP_HOST: 0.0.0.0

x-migrated: &migrated
  migrate:
    condition: service_completed_successfully
  redis:
    condition: service_healthy

services:
  postgres:
    image: postgres:16
    restart: unless-stopped
    command: [postgres, -c, max_connections=300]
    environment:
      POSTGRES_USER: epivigia
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, epivigia]
      interval: 5s
      retries: 20

  redis:
    image: redis:7
    restart: unless-stopped
    # Nothing is saved: all that it holds is rebuilt from PostgreSQL.
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?set it in .env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 5s
      retries: 20

  migrate:
    <<: *epivigia
    command: [migrate]
    healthcheck:
      disable: true
    depends_on:
      postgres:
        condition: service_healthy

  api:
    <<: *epivigia
    restart: unless-stopped
    command: [api, --host, 0.0.0.0, --port, "8000"]
    ports:
      - 127.0.0.1:8000:8000
      - ${MLLP_ADDRESS:-127.0.0.1}:${EPIVIGIA_MLLP_PORT:-}:${EPIVIGIA_MLLP_PORT:-2575}
    depends_on: *migrated

  worker:
    <<: *epivigia
    restart: unless-stopped
    command: [worker]
    environment:
      <<: *environment
      # Workers connect to outside endpoints, and have no use for these.
      EPIVIGIA_ADMIN_KEY: ""
      EPIVIGIA_DIGEST_KEY: ""
      EPIVIGIA_MLLP_KEY: ""
    # The image's check asks the API. Workers are counted at /readyz and /metrics.
    healthcheck:
      disable: true
    deploy:
      replicas: 2
    depends_on: *migrated

volumes:
  postgres:
