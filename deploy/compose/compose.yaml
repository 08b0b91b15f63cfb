# pagemirror, Postgres and Grafana on one host. docs/operations.md has the steps.
name: pagemirror

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: pagemirror
      POSTGRES_PASSWORD: ${DATABASE_PASSWORD:?set DATABASE_PASSWORD in .env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, as the server that first sets the database up listens on its socket only.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=pagemirror]
      interval: 2s
      retries: 30

  migrate:
    build: ../..
    command: [migrate]
    environment: &environment
      DATABASE_URL: postgres://pagemirror@postgres/pagemirror
      PGPASSWORD: ${DATABASE_PASSWORD}
      PAGEMIRROR__HTTP__AUTH_TOKEN: ${ADMIN_PASSWORD:?set ADMIN_PASSWORD in .env}
    volumes: &volumes
      # The whole folder, as an editor saves a new file that a mount of the old one would not show.
      - ./:/etc/pagemirror:ro
    depends_on:
      postgres:
        condition: service_healthy

  pagemirror:
    build: ../..
    restart: unless-stopped
    environment: *environment
    volumes: *volumes
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ports: ["127.0.0.1:9470:9470"]
    depends_on:
      migrate:
        condition: service_completed_successfully

  dashboard-role:
    image: postgres:17
    environment:
      PGPASSWORD: ${DATABASE_PASSWORD}
      READER_PASSWORD: ${READER_PASSWORD:?set READER_PASSWORD in .env}
    command: [psql, --host=postgres, --username=pagemirror, --set=ON_ERROR_STOP=1, --file=/dashboard-role.sql, --file=/grafana-login.sql]
    volumes:
      - ../dashboard-role.sql:/dashboard-role.sql:ro
      - ./grafana-login.sql:/grafana-login.sql:ro
    depends_on:
      migrate:
        condition: service_completed_successfully

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${ADMIN_PASSWORD}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/licences.json
      READER_PASSWORD: ${READER_PASSWORD}
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    depends_on:
      dashboard-role:
        condition: service_completed_successfully

volumes:
  postgres:
  grafana:
