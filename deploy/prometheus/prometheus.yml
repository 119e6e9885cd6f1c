global:
  scrape_interval: 15s
  evaluation_interval: 1m

rule_files:
  - learning.rules.yml
  - serving.rules.yml

scrape_configs:
  - job_name: logucb
    static_configs:
      - targets: ["logucb:9464"]
