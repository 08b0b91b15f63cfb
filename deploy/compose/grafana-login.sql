-- For psql. Gives Grafana a login with the read-only role and the password in READER_PASSWORD.
\getenv password READER_PASSWORD
SELECT 'CREATE ROLE grafana LOGIN IN ROLE pagemirror_reader' WHERE to_regrole('grafana') IS NULL \gexec
ALTER ROLE grafana PASSWORD :'password';
