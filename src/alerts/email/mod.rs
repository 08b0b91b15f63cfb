//! Sends a message by SMTP.
//!
//! The commands are sent one by one here. lettre's own transport can go on past a rejected
//! recipient, but does not say which one it was. It also has only one time limit for every step.

mod compose;
mod connect;
mod failure;

use super::error::DeliveryError;
use super::formats::AlertMessage;
use crate::config::{EmailSettings, Mailbox};
use failure::{STEP_TIMEOUT, classify, step, within};
use lettre::transport::smtp::client::AsyncSmtpConnection;
use lettre::transport::smtp::commands::{Data, Mail, Rcpt};
use lettre::transport::smtp::extension::{Extension, MailBodyParameter, MailParameter};
use lettre::transport::smtp::response::{Response, Severity};
use std::path::Path;
use std::time::Duration;
use url::Url;

/// A server that has the whole message may still deliver it after we give up. So a shorter wait
/// would send a second copy with each retry (RFC 5321, section 4.5.3.2.6).
const ACCEPT_TIMEOUT: Duration = Duration::from_secs(600);
const QUIT_TIMEOUT: Duration = Duration::from_secs(2);
/// If the server puts off some recipients, the whole message is retried this many times, which
/// takes about a minute. After that, the others get it without them.
const MAX_RETRIES_FOR_DEFERRED: u32 = 6;

/// A recipient that the mail server did not accept.
struct RejectedRecipient<'a> {
    mailbox: &'a Mailbox,
    code: String,
    /// The server answered 4xx, which means that it may accept the recipient later.
    is_deferred: bool,
}

/// Sends the message to each recipient that the server accepts. If the server rejects only some of
/// them, the error is [`DeliveryError::Partial`].
pub async fn send(
    url: &Url,
    settings: &EmailSettings,
    message: AlertMessage<'_>,
    ca_file: Option<&Path>,
) -> Result<(), DeliveryError> {
    let email = compose::compose(settings, message)?;
    let mut connection = connect::open(url, settings.helo_name.as_deref(), ca_file).await?;
    let may_wait_for_deferred =
        !message.is_test() && message.draft.failures < MAX_RETRIES_FOR_DEFERRED;

    let result = async {
        let rejected = send_envelope(&mut connection, settings, &email).await?;
        let has_deferred = rejected.iter().any(|recipient| recipient.is_deferred);
        let is_for_nobody = rejected.len() == settings.to.len();
        if has_deferred && (may_wait_for_deferred || is_for_nobody) {
            return Err(DeliveryError::transient(describe(&rejected)));
        }
        if is_for_nobody {
            return Err(DeliveryError::Permanent(describe(&rejected)));
        }

        send_data(&mut connection, &email).await?;
        if rejected.is_empty() {
            Ok(())
        } else {
            Err(DeliveryError::Partial(describe(&rejected)))
        }
    }
    .await;

    // The outcome is already known, so a server that does not say goodbye changes nothing.
    tokio::time::timeout(QUIT_TIMEOUT, connection.abort())
        .await
        .ok();
    result
}

/// Names the sender and each recipient, and returns the recipients that the server did not accept.
async fn send_envelope<'a>(
    connection: &mut AsyncSmtpConnection,
    settings: &'a EmailSettings,
    email: &[u8],
) -> Result<Vec<RejectedRecipient<'a>>, DeliveryError> {
    let parameters = mail_parameters(connection, email)?;
    step(connection.command(Mail::new(Some(settings.from.address.clone()), parameters))).await?;

    let mut rejected = Vec::new();
    for mailbox in &settings.to {
        let command = Rcpt::new(mailbox.address.clone(), Vec::new());
        let Err(error) = within(STEP_TIMEOUT, connection.command(command)).await? else {
            continue;
        };
        let code = error.status().ok_or_else(|| classify(&error))?;
        rejected.push(RejectedRecipient {
            mailbox,
            code: code.to_string(),
            is_deferred: error.is_transient(),
        });
    }
    Ok(rejected)
}

/// Sends the message itself. A server that has not asked for it would read its lines as commands,
/// so each reply must be of exactly the expected kind.
async fn send_data(
    connection: &mut AsyncSmtpConnection,
    email: &[u8],
) -> Result<(), DeliveryError> {
    let go_ahead = step(connection.command(Data)).await?;
    require_severity(&go_ahead, Severity::PositiveIntermediate)?;

    let accepted = within(ACCEPT_TIMEOUT, connection.message(email))
        .await?
        .map_err(|error| classify(&error))?;
    require_severity(&accepted, Severity::PositiveCompletion)
}

fn require_severity(reply: &Response, expected: Severity) -> Result<(), DeliveryError> {
    let code = reply.code();
    if code.severity == expected {
        return Ok(());
    }
    Err(DeliveryError::transient(format!(
        "the mail server gave the unexpected answer {code}"
    )))
}

/// Names and text are encoded as ASCII, so only an address can need more than that.
fn mail_parameters(
    connection: &AsyncSmtpConnection,
    email: &[u8],
) -> Result<Vec<MailParameter>, DeliveryError> {
    if email.is_ascii() {
        return Ok(Vec::new());
    }
    if !connection
        .server_info()
        .supports_feature(Extension::SmtpUtfEight)
    {
        let problem = "an address has letters beyond ASCII, which the mail server does not support";
        return Err(DeliveryError::Permanent(problem.to_owned()));
    }
    Ok(vec![
        MailParameter::SmtpUtfEight,
        MailParameter::Body(MailBodyParameter::EightBitMime),
    ])
}

fn describe(rejected: &[RejectedRecipient<'_>]) -> String {
    let recipients: Vec<String> = rejected
        .iter()
        .map(|recipient| format!("{} with {}", recipient.mailbox.address, recipient.code))
        .collect();
    format!("the mail server rejected {}", recipients.join(", "))
}
