//! Proxies, certificates and TLS.

use crate::support::*;

fn through(base_url: &str, keys: &str) -> String {
    source(
        "hq",
        &format!("kind = 'apple_vpp'\nbase_url = '{base_url}'\ntoken_file = 'hq.vpptoken'\n{keys}"),
    )
}

#[tokio::test]
async fn an_extra_ca_file_makes_a_private_certificate_trusted() {
    let (apple, certificate) = (Apple::new(SMALL, "").await, Certificate::generate());
    let link = Link::https(
        Peer::Tcp(apple.simulator.origin().replace("http://", "")),
        &certificate,
    )
    .await;
    let base_url = format!("https://localhost:{}/mdm/v2", link.port);
    apple.configure(&through(&base_url, "retry_for = '0s'"));
    apple.run("sync").await.exited(1).says("network.ca_file");
    assert_eq!(apple.simulator.requests(), 0);
    apple.write("ca.pem", &certificate.pem);
    apple.configure(&through(&base_url, "[network]\nca_file = 'ca.pem'"));
    apple.ok("sync").await;
    apple.assert_exact().await;
}

#[tokio::test]
async fn proxy_variables_are_honoured_but_never_for_loopback() {
    let apple = Apple::new(SMALL, "").await;
    // The simulator also answers requests in a proxy's form.
    let proxy = Simulator::start(Organisation::new(SMALL)).await.unwrap();
    for variable in ["HTTP_PROXY", "http_proxy", "ALL_PROXY"] {
        apple
            .run_with("sync", variable, &proxy.origin())
            .await
            .exited(0);
    }
    assert_eq!(proxy.requests(), 0);
    // Only the proxy is ever asked for this name.
    apple.configure(&through(
        "http://gateway.invalid/mdm/v2",
        "allow_plain_http = true",
    ));
    apple
        .run_with("sync --full hq/assignments", "HTTP_PROXY", &proxy.origin())
        .await
        .exited(0);
    assert!(proxy.requests() > 20);
}

#[tokio::test]
async fn plain_http_beyond_loopback_needs_a_setting() {
    let apple = Apple::new(SMALL, "").await;
    apple.configure(&through("http://gateway.invalid/mdm/v2", ""));
    apple
        .run("check --offline")
        .await
        .exited(2)
        .says("allow_plain_http");
    apple.configure(&through(
        "http://gateway.invalid/mdm/v2",
        "allow_plain_http = true",
    ));
    apple.ok("check --offline").await;
}
