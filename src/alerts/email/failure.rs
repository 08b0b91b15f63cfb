//! The time limit of each step of SMTP, and what its errors mean for the next attempt.

use crate::alerts::error::DeliveryError;
use crate::redact::Redactor;
use crate::text::quotation;
use lettre::transport::smtp::Error;
use std::error::Error as _;
use std::time::Duration;

/// RFC 5321 asks a client to wait this long for the greeting, and for the reply to a command.
pub(super) const STEP_TIMEOUT: Duration = Duration::from_secs(300);
const AUTHENTICATION_CODES: [&str; 3] = ["530", "534", "535"];
/// Microsoft 365 answers with one of these enhanced codes where passwords are switched off.
const PASSWORDS_OFF_CODES: [&str; 2] = ["5.7.139", "5.7.30"];

/// How pagemirror logs in to the mail server.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum LoginMethod {
    None,
    Password,
    OAuth,
}

/// Words the errors of one session with a mail server.
pub(super) struct SmtpErrors {
    /// Knows the login, which the server could repeat.
    pub redactor: Redactor,
    pub login: LoginMethod,
}

pub(super) async fn within<T>(
    limit: Duration,
    exchange: impl Future<Output = T>,
) -> Result<T, DeliveryError> {
    tokio::time::timeout(limit, exchange)
        .await
        .map_err(|_| DeliveryError::transient("the mail server did not answer in time"))
}

impl SmtpErrors {
    /// Awaits one exchange with the server, which has to succeed.
    pub async fn step<T>(
        &self,
        exchange: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, DeliveryError> {
        within(STEP_TIMEOUT, exchange)
            .await?
            .map_err(|error| self.classify(&error))
    }

    /// Returns the code and the text of the server's reply, if `error` is a reply.
    pub fn answer(&self, error: &Error) -> Option<String> {
        let code = error.status()?;
        let text = error.source().map(ToString::to_string).unwrap_or_default();
        let text = quotation(&self.redactor.message(&text));
        if text.is_empty() {
            Some(code.to_string())
        } else {
            Some(format!("{code}, saying “{text}”"))
        }
    }

    /// Decides whether an SMTP error is transient or permanent.
    pub fn classify(&self, error: &Error) -> DeliveryError {
        if let Some(answer) = self.answer(error) {
            let problem = format!("the mail server answered {answer}");
            if error.is_transient() {
                return DeliveryError::transient(problem);
            }
            return DeliveryError::permanent(problem).advise(self.advice_for(&answer));
        }

        // The error's own text only puts its kind, sometimes twice, before that of its cause.
        let mut cause: &(dyn std::error::Error + 'static) = error;
        while cause.is::<Error>()
            && let Some(inner) = cause.source()
        {
            cause = inner;
        }
        let reason = quotation(&self.redactor.message(&cause.to_string()));
        if error.is_response() {
            DeliveryError::transient(format!("the mail server's reply was not SMTP: {reason}"))
        } else if error.is_client() || reason.contains("certificate") {
            DeliveryError::permanent(format!("the mail server cannot be used: {reason}"))
        } else {
            DeliveryError::transient(format!("the mail server could not be reached: {reason}"))
        }
    }

    fn advice_for(&self, answer: &str) -> &'static str {
        let mut words = answer.split([' ', '“']);
        let are_passwords_off = words.any(|word| PASSWORDS_OFF_CODES.contains(&word));
        let is_about_login = are_passwords_off
            || AUTHENTICATION_CODES
                .iter()
                .any(|code| answer.starts_with(code));
        match self.login {
            _ if !is_about_login => {
                "Check that this account may send as `from`, and to these recipients"
            }
            LoginMethod::OAuth => {
                "Check `oauth2.scope`, that the app may send from this mailbox, and that the \
                 mailbox may use SMTP"
            }
            LoginMethod::Password if are_passwords_off => {
                "Microsoft 365 answers this when it does not allow passwords for SMTP. \
                 Log in with `oauth2` instead"
            }
            LoginMethod::Password => "Check the user and the password in `url`",
            LoginMethod::None => "Put a user and a password in `url`, or set `oauth2`",
        }
    }
}
