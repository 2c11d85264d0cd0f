"""Taking hospitals' messages, over HTTP and MLLP."""
