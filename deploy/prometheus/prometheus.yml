global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: rigcal
    # List every replica's --http address, not a load balancer's.
    static_configs:
      - targets: ["rigcal:8080"]
    # For a server with TLS and tokens. The token needs --role read --rig '*'.
    # scheme: https
    # tls_config:
    #   ca_file: /etc/prometheus/rigcal-ca.pem
    # authorization:
    #   credentials_file: /etc/prometheus/rigcal-token
