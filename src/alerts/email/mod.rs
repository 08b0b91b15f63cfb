//! Sends a message by SMTP.
//!
//! The commands are sent one by one here. lettre's own transport can go on past a rejected
//! recipient, but does not say which one it was. It also has only one time limit for every step.

mod compose;
mod connect;
mod failure;
mod login;
mod oauth;

pub use compose::start_mail;

use super::error::DeliveryError;
use super::formats::AlertMessage;
use crate::config::{EmailSettings, MailSettings, Mailbox};
use crate::http::Transport;
use failure::{STEP_TIMEOUT, SmtpErrors, within};
use lettre::transport::smtp::client::AsyncSmtpConnection;
use lettre::transport::smtp::commands::{Data, Mail, Rcpt};
use lettre::transport::smtp::extension::{Extension, MailBodyParameter, MailParameter};
use lettre::transport::smtp::response::{Response, Severity};
use login::MailLogin;
use oauth::MailTokens;
use std::path::PathBuf;
use std::time::Duration;
use url::Url;

/// A server that has the whole message may still deliver it after we give up. So a shorter wait
/// would send a second copy with each retry (RFC 5321, section 4.5.3.2.6).
const ACCEPT_TIMEOUT: Duration = Duration::from_secs(600);
const QUIT_TIMEOUT: Duration = Duration::from_secs(2);
/// If the server puts off some recipients, the whole message is retried this many times, which
/// takes about a minute. After that, the others get it without them.
const MAX_RETRIES_FOR_DEFERRED: u32 = 6;

/// Sends mail. A clone shares the OAuth tokens.
#[derive(Clone)]
pub struct Mailer {
    transport: Transport,
    ca_file: Option<PathBuf>,
    tokens: MailTokens,
}

/// A composed mail and its recipients.
pub struct OutgoingMail<'a> {
    pub to: &'a [Mailbox],
    pub bytes: &'a [u8],
    /// How many attempts have failed before this one, or `None` if there will be no retry.
    pub failures: Option<u32>,
}

/// A recipient that the mail server did not accept.
struct RejectedRecipient<'a> {
    mailbox: &'a Mailbox,
    /// The server's code and explanation.
    answer: String,
    /// The server answered 4xx, which means that it may accept the recipient later.
    is_deferred: bool,
}

impl Mailer {
    pub fn new(transport: Transport, ca_file: Option<PathBuf>) -> Self {
        Self {
            transport,
            ca_file,
            tokens: MailTokens::default(),
        }
    }

    pub(super) async fn send_alerts(
        &self,
        url: &Url,
        settings: &EmailSettings,
        message: AlertMessage<'_>,
    ) -> Result<(), DeliveryError> {
        let mail = OutgoingMail {
            to: &settings.to,
            bytes: &compose::compose(settings, message)?,
            failures: (!message.is_test()).then_some(message.draft.failures),
        };
        self.send(url, &settings.sender, &mail).await
    }

    /// Sends the mail to each recipient that the server accepts. If the server rejects only some of
    /// them, the error is [`DeliveryError::Partial`].
    pub async fn send(
        &self,
        url: &Url,
        settings: &MailSettings,
        mail: &OutgoingMail<'_>,
    ) -> Result<(), DeliveryError> {
        let token = match &settings.oauth2 {
            Some(oauth) => Some(self.tokens.get(oauth, &self.transport).await?),
            None => None,
        };
        let login = MailLogin::new(url, settings, token);
        let errors = &login.errors();
        let helo_name = settings.helo_name.as_deref();
        let mut connection = connect::open(url, helo_name, self.ca_file.as_deref(), errors).await?;

        let result = async {
            login.send(&mut connection, errors).await?;
            transfer(&mut connection, errors, &settings.from, mail).await
        }
        .await;

        // The outcome is already known, so a server that does not say goodbye changes nothing.
        tokio::time::timeout(QUIT_TIMEOUT, connection.abort())
            .await
            .ok();
        result
    }
}

async fn transfer(
    connection: &mut AsyncSmtpConnection,
    errors: &SmtpErrors,
    from: &Mailbox,
    mail: &OutgoingMail<'_>,
) -> Result<(), DeliveryError> {
    let rejected = send_envelope(connection, errors, from, mail).await?;
    let has_deferred = rejected.iter().any(|recipient| recipient.is_deferred);
    let is_for_nobody = rejected.len() == mail.to.len();
    let may_wait_for_deferred = mail
        .failures
        .is_some_and(|failures| failures < MAX_RETRIES_FOR_DEFERRED);
    if has_deferred && (may_wait_for_deferred || is_for_nobody) {
        return Err(DeliveryError::transient(describe(&rejected)));
    }
    if is_for_nobody {
        return Err(DeliveryError::permanent(describe(&rejected))
            .advise("Check the recipients' addresses, and that this account may send to them"));
    }

    send_data(connection, errors, mail.bytes).await?;
    if rejected.is_empty() {
        Ok(())
    } else {
        Err(DeliveryError::Partial(describe(&rejected)))
    }
}

/// Names the sender and each recipient, and returns the recipients that the server did not accept.
async fn send_envelope<'a>(
    connection: &mut AsyncSmtpConnection,
    errors: &SmtpErrors,
    from: &Mailbox,
    mail: &OutgoingMail<'a>,
) -> Result<Vec<RejectedRecipient<'a>>, DeliveryError> {
    let parameters = mail_parameters(connection, mail.bytes)?;
    errors
        .step(connection.command(Mail::new(Some(from.address.clone()), parameters)))
        .await?;

    let mut rejected = Vec::new();
    for mailbox in mail.to {
        let command = Rcpt::new(mailbox.address.clone(), Vec::new());
        let Err(error) = within(STEP_TIMEOUT, connection.command(command)).await? else {
            continue;
        };
        rejected.push(RejectedRecipient {
            mailbox,
            answer: errors
                .answer(&error)
                .ok_or_else(|| errors.classify(&error))?,
            is_deferred: error.is_transient(),
        });
    }
    Ok(rejected)
}

/// Sends the message itself. A server that has not asked for it would read its lines as commands,
/// so each reply must be of exactly the expected kind.
async fn send_data(
    connection: &mut AsyncSmtpConnection,
    errors: &SmtpErrors,
    email: &[u8],
) -> Result<(), DeliveryError> {
    let go_ahead = errors.step(connection.command(Data)).await?;
    require_severity(&go_ahead, Severity::PositiveIntermediate)?;

    let accepted = within(ACCEPT_TIMEOUT, connection.message(email))
        .await?
        .map_err(|error| errors.classify(&error))?;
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
        return Err(DeliveryError::permanent(problem));
    }
    Ok(vec![
        MailParameter::SmtpUtfEight,
        MailParameter::Body(MailBodyParameter::EightBitMime),
    ])
}

fn describe(rejected: &[RejectedRecipient<'_>]) -> String {
    let recipients: Vec<String> = rejected
        .iter()
        .map(|it| {
            let for_now = if it.is_deferred { " for now" } else { "" };
            format!("{}{for_now} with {}", it.mailbox.address, it.answer)
        })
        .collect();
    format!("the mail server rejected {}", recipients.join(", "))
}
