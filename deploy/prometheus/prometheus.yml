global:
  scrape_interval: 30s
  evaluation_interval: 30s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  # The rules know it by this name.
  - job_name: slipwatch
    static_configs:
      - targets: ["slipwatch:9470"]
