# Scrapes the service of service.yaml, from the same namespace. docs/operating.md shows how to get the two files.
scrape_configs:
  - job_name: fairbeam
    scrape_interval: 10s # one slot
    scheme: https
    authorization:
      credentials_file: /etc/prometheus/fairbeam/token
    tls_config:
      ca_file: /etc/prometheus/fairbeam/authority.crt
    static_configs:
      - targets: ["fairbeam:8080"] # from another namespace, fairbeam.NAMESPACE.svc:8080; under Compose, service:8080
