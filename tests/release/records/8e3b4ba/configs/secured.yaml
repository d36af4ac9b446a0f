# A cluster with TLS and SASL. No secret is in this file, so it can be committed. docs/security.md has OAuth.
#
#   streamer run -c configs/secured.yaml

kafka:
  bootstrap_servers: [kafka-1.example.com:9093, kafka-2.example.com:9093]
  security_protocol: SASL_SSL
  tls:
    ca_file: /run/secrets/kafka-ca.pem    # Leave it out if the system trusts the brokers' authority.
    # For mutual TLS, add these. If the certificate is the only login, use SSL and drop `sasl`.
    # cert_file: /run/secrets/client.pem
    # key_file: /run/secrets/client.key
    # key_password_file: /run/secrets/client-key-password
  sasl:
    mechanism: SCRAM-SHA-512
    username: streamer
    # Or set STREAMER_KAFKA__SASL__PASSWORD, and this file is not read.
    password_file: /run/secrets/kafka-password

log:
  format: json
