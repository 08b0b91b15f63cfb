FROM rust:1.95-trixie AS build
WORKDIR /src
COPY Cargo.toml Cargo.lock build.rs ./
COPY migrations migrations
COPY src src
COPY benches benches
# Without the feature that downloads Postgres: a container is given a database URL.
RUN cargo build --release --locked --no-default-features

# Has glibc, OpenSSL and CA certificates, and no shell.
FROM gcr.io/distroless/cc-debian13:nonroot
COPY --from=build /src/target/release/pagemirror /usr/local/bin/pagemirror
ENV PAGEMIRROR_CONFIG=/etc/pagemirror/pagemirror.toml \
    PAGEMIRROR__HTTP__LISTEN=0.0.0.0:9470
USER 65532:65532
EXPOSE 9470
ENTRYPOINT ["/usr/local/bin/pagemirror"]
CMD ["run"]
