//! Writes an alert as an e-mail.

use crate::alerts::error::DeliveryError;
use crate::alerts::formats::AlertMessage;
use crate::config::{EmailSettings, Mailbox};
use chrono::{DateTime, Utc};
use mail_builder::MessageBuilder;
use mail_builder::headers::address::Address;
use mail_builder::headers::raw::Raw;

/// Returns the whole e-mail. No header has text from upstream. A repeat of a message has the same
/// `Message-ID` and `Date`, so that a mail client can recognise it.
pub(super) fn compose(
    settings: &EmailSettings,
    message: AlertMessage<'_>,
) -> Result<Vec<u8>, DeliveryError> {
    let draft = message.draft;
    start_mail(
        &settings.sender.from,
        &settings.to,
        &draft.id,
        draft.composed_at,
    )
    .subject(format!("pagemirror: {}", message.title()))
    .text_body(message.plain_text())
    .write_to_vec()
    .map_err(|error| DeliveryError::permanent(format!("the mail cannot be written: {error}")))
}

/// Returns a mail with the headers that alerts and reports have in common.
pub fn start_mail<'a>(
    from: &'a Mailbox,
    to: &'a [Mailbox],
    id: &str,
    date: DateTime<Utc>,
) -> MessageBuilder<'a> {
    MessageBuilder::new()
        .from(address(from))
        .to(Address::new_list(to.iter().map(address).collect()))
        .date(date.timestamp())
        .message_id(format!("{id}@{}", from.address.domain()))
        .header("Auto-Submitted", Raw::new("auto-generated"))
}

fn address(mailbox: &Mailbox) -> Address<'_> {
    let name = Some(mailbox.name.as_str()).filter(|name| !name.is_empty());
    Address::new_address(name, mailbox.address.to_string())
}
