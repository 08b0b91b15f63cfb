//! Logs in to a mail server, with a password or with an OAuth token.

use super::failure::{LoginMethod, SmtpErrors};
use super::oauth::MailToken;
use crate::alerts::error::DeliveryError;
use crate::config::{MailSettings, password_in};
use crate::redact::Redactor;
use base64::prelude::{BASE64_STANDARD, Engine};
use lettre::transport::smtp::authentication::{Credentials, DEFAULT_MECHANISMS, Mechanism};
use lettre::transport::smtp::client::AsyncSmtpConnection;
use lettre::transport::smtp::commands::Auth;
use percent_encoding::percent_decode_str;
use secrecy::{ExposeSecret, SecretString};
use url::Url;

/// The code with which a server asks for the next part of a login.
const CHALLENGE: u16 = 334;

pub(super) enum MailLogin {
    None,
    Password {
        user: String,
        password: SecretString,
    },
    OAuth {
        user: String,
        token: MailToken,
    },
}

impl MailLogin {
    /// Chooses the login. With a `token`, the user is the URL's, or else the sender's address.
    pub fn new(url: &Url, settings: &MailSettings, token: Option<MailToken>) -> Self {
        let user = percent_decode_str(url.username())
            .decode_utf8_lossy()
            .into_owned();
        match (token, password_in(url)) {
            (Some(token), _) if user.is_empty() => Self::OAuth {
                user: settings.from.address.to_string(),
                token,
            },
            (Some(token), _) => Self::OAuth { user, token },
            (None, Some(password)) => Self::Password { user, password },
            (None, None) => Self::None,
        }
    }

    pub fn errors(&self) -> SmtpErrors {
        let (login, secrets) = match self {
            Self::None => (LoginMethod::None, Vec::new()),
            // The redactor does not look for a short password in Base64, so it is given both the
            // forms in which SMTP sends one.
            Self::Password { user, password } => {
                let plain = format!("\0{user}\0{}", password.expose_secret());
                let encoded = [plain.as_str(), password.expose_secret()]
                    .map(|text| BASE64_STANDARD.encode(text).into());
                (
                    LoginMethod::Password,
                    [&encoded[..], std::slice::from_ref(password)].concat(),
                )
            }
            Self::OAuth { token, .. } => (LoginMethod::OAuth, vec![token.value.clone()]),
        };
        SmtpErrors {
            redactor: Redactor::default().with(&secrets),
            login,
        }
    }

    pub async fn send(
        &self,
        connection: &mut AsyncSmtpConnection,
        errors: &SmtpErrors,
    ) -> Result<(), DeliveryError> {
        match self {
            Self::None => Ok(()),
            Self::Password { user, password } => {
                if connection
                    .server_info()
                    .get_auth_mechanism(DEFAULT_MECHANISMS)
                    .is_none()
                {
                    let error =
                        DeliveryError::permanent("the mail server offers no login by password");
                    return Err(error.advise(
                        "Check the port in `url`, or take the user and the password out of it",
                    ));
                }
                let credentials =
                    Credentials::new(user.clone(), password.expose_secret().to_owned());
                errors
                    .step(connection.auth(DEFAULT_MECHANISMS, &credentials))
                    .await?;
                Ok(())
            }
            Self::OAuth { user, token } => {
                let result = send_token(connection, errors, user, &token.value).await;
                if result.is_err() {
                    // A permission that is granted later shows only in a new token.
                    token.cache.discard().await;
                }
                result
            }
        }
    }
}

async fn send_token(
    connection: &mut AsyncSmtpConnection,
    errors: &SmtpErrors,
    user: &str,
    token: &SecretString,
) -> Result<(), DeliveryError> {
    if !connection
        .server_info()
        .supports_auth_mechanism(Mechanism::Xoauth2)
    {
        return Err(
            DeliveryError::permanent("the mail server does not offer XOAUTH2")
                .advise("Check the server's address, or use a password in place of `oauth2`"),
        );
    }
    let credentials = Credentials::new(user.to_owned(), token.expose_secret().to_owned());
    let command = Auth::new(Mechanism::Xoauth2, credentials, None)
        .map_err(|error| errors.classify(&error))?;
    let reply = errors.step(connection.command(command)).await?;

    // Gmail rejects a token with a challenge, and gives its reason only after an empty line.
    if reply.has_code(CHALLENGE) {
        errors.step(connection.command("\r\n")).await?;
    }
    Ok(())
}
