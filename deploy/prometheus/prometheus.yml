# Scrapes a daemon on this host. Put alerts.yml beside this file, and http.auth_token in pagemirror.token.
# A daemon that has no auth_token ignores the one that is sent.
rule_files: [alerts.yml]

scrape_configs:
  - job_name: pagemirror
    authorization:
      credentials_file: pagemirror.token
    static_configs:
      - targets: ["127.0.0.1:9470"]
