# A Prometheus above two sensors.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]

scrape_configs:
  - job_name: enma
    # authorization: {credentials_file: /etc/prometheus/enma-token}
    static_configs:
      - targets: ["sensor-1.example:7670", "sensor-2.example:7670"]
