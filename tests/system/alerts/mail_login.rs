//! Logging in to a mail server that takes no passwords.

use super::*;
use crate::support::python::{python, serve};

struct TokenEndpoint;

impl SimulatedApi for TokenEndpoint {
    fn answer(&mut self, asked: &ReceivedRequest) -> SimulatedReply {
        let form = String::from_utf8_lossy(&asked.body);
        if form.contains("client_secret=right-secret") && form.contains("scope=mail") {
            return SimulatedReply::json(
                200,
                &json!({ "access_token": "granted-token", "expires_in": 3599 }),
            );
        }
        let body = json!({ "error": "invalid_client", "error_description": "AADSTS7000222: the secret has expired" });
        SimulatedReply::json(401, &body)
    }
}

struct Microsoft {
    site: Site,
    mail: Process,
    port: u16,
    tokens: Loopback<TokenEndpoint>,
}

impl Microsoft {
    async fn start() -> Self {
        let site = Site::new("").await;
        site.write("token", "granted-token");
        let (mail, port) = serve(python(&site.path("")).args(["-m", "microsoft_mail"])).await;
        let tokens = Loopback::start(TokenEndpoint).await.unwrap();
        Self {
            site,
            mail,
            port,
            tokens,
        }
    }

    async fn test(&self, login: &str, client_secret: Option<&str>) -> Ran {
        let oauth2 = client_secret.map(|secret| {
            let token_url = self.tokens.origin();
            format!("oauth2 = {{ token_url = '{token_url}', client_id = 'me', client_secret = '{secret}', scope = 'mail' }}")
        });
        self.site.configure(&format!(
            "[alerts.it]\nkind = 'email'\nurl = 'smtp://{login}127.0.0.1:{}'\nfrom = 'IT <pm@example.org>'\nto = 'a@example.org'\n{}",
            self.port,
            oauth2.unwrap_or_default()
        ));
        self.site.run("alerts --test").await
    }
}

#[tokio::test]
#[ignore = "needs servers from PyPI, which tests/run installs"]
async fn oauth_logs_in_as_the_urls_user_or_else_as_the_sender() {
    let microsoft = Microsoft::start().await;
    for login in ["", "shared%40example.org@"] {
        microsoft.test(login, Some("right-secret")).await.exited(0);
    }
    assert_eq!(
        microsoft.mail.stdout(),
        "user=pm@example.org\nuser=shared@example.org\n"
    );
}

#[tokio::test]
#[ignore = "needs servers from PyPI, which tests/run installs"]
async fn a_server_without_passwords_is_quoted_and_the_advice_is_oauth() {
    let microsoft = Microsoft::start().await;
    let test = microsoft.test("kim:pw@", None).await.exited(1);
    test.says("basic authentication is disabled. [secret]")
        .says("Log in with `oauth2`");
}

#[tokio::test]
#[ignore = "needs servers from PyPI, which tests/run installs"]
async fn a_rejected_client_is_quoted() {
    let microsoft = Microsoft::start().await;
    microsoft
        .test("", Some("old-secret"))
        .await
        .exited(1)
        .says("AADSTS7000222");
}

#[tokio::test]
#[ignore = "needs servers from PyPI, which tests/run installs"]
async fn a_token_that_the_mail_server_rejects_is_not_repeated_in_the_error() {
    let microsoft = Microsoft::start().await;
    microsoft.site.write("token", "another");
    let test = microsoft.test("", Some("right-secret")).await.exited(1);
    test.says("unsuccessful for auth=Bearer [secret]")
        .says("`oauth2.scope`");
}
