//! The time limit of each step of SMTP, and what its errors mean for the next attempt.

use crate::alerts::error::DeliveryError;
use crate::text::one_line;
use lettre::transport::smtp::Error;
use std::time::Duration;

/// RFC 5321 asks a client to wait this long for the greeting, and for the reply to a command.
pub(super) const STEP_TIMEOUT: Duration = Duration::from_secs(300);
const AUTHENTICATION_CODES: [&str; 3] = ["530", "534", "535"];

/// Awaits one exchange with the server, which has to succeed.
pub(super) async fn step<T>(
    exchange: impl Future<Output = Result<T, Error>>,
) -> Result<T, DeliveryError> {
    within(STEP_TIMEOUT, exchange)
        .await?
        .map_err(|error| classify(&error))
}

pub(super) async fn within<T>(
    limit: Duration,
    exchange: impl Future<Output = T>,
) -> Result<T, DeliveryError> {
    tokio::time::timeout(limit, exchange)
        .await
        .map_err(|_| DeliveryError::transient("the mail server did not answer in time"))
}

/// Decides whether an SMTP error is transient or permanent. Only the code of the server's reply is
/// reported, because the reply's text could repeat the login.
pub(super) fn classify(error: &Error) -> DeliveryError {
    if let Some(code) = error.status() {
        return if error.is_transient() {
            DeliveryError::transient(format!("the mail server answered {code}"))
        } else if AUTHENTICATION_CODES.contains(&code.to_string().as_str()) {
            DeliveryError::Permanent(format!(
                "the mail server answered {code}, and needs a different user or password"
            ))
        } else {
            DeliveryError::Permanent(format!(
                "the mail server rejected the login, the sender or the message with {code}"
            ))
        };
    }
    if error.is_response() {
        return DeliveryError::transient("the mail server's reply was not SMTP");
    }

    let text = error.to_string();
    let reason = one_line(&text, 200);
    if error.is_client() || text.contains("certificate") {
        DeliveryError::Permanent(format!("the mail server cannot be used: {reason}"))
    } else {
        DeliveryError::transient(format!("the mail server could not be reached: {reason}"))
    }
}
