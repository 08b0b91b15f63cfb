FROM rust:1.95-trixie AS build
WORKDIR /src
COPY Cargo.toml Cargo.lock build.rs ./
COPY migrations migrations
COPY src src
COPY benches benches
# Without the feature that downloads Postgres: a container is given a database URL.
RUN cargo build --release --locked --no-default-features

# Has glibc, OpenSSL and CA certificates, and no shell.
# It has no package manager to install pg_dump with, so backups are made in the database's container.
FROM gcr.io/distroless/cc-debian13:nonroot
COPY --from=build /src/target/release/pagemirror /usr/local/bin/pagemirror
# The address is only a default, so that `http.listen` in the config still applies.
ENV PAGEMIRROR_CONFIG=/etc/pagemirror/pagemirror.toml \
    PAGEMIRROR_DEFAULT_LISTEN=:9470
USER 65532:65532
EXPOSE 9470
ENTRYPOINT ["/usr/local/bin/pagemirror"]
CMD ["run"]
