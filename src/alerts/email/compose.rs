//! Writes an alert as an e-mail.

use crate::alerts::error::DeliveryError;
use crate::alerts::formats::AlertMessage;
use crate::config::{EmailSettings, Mailbox};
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
    MessageBuilder::new()
        .from(address(&settings.sender.from))
        .to(Address::new_list(settings.to.iter().map(address).collect()))
        .subject(format!("pagemirror: {}", message.title()))
        .date(draft.composed_at.timestamp())
        .message_id(format!(
            "{}@{}",
            draft.id,
            settings.sender.from.address.domain()
        ))
        .header("Auto-Submitted", Raw::new("auto-generated"))
        .text_body(message.plain_text())
        .write_to_vec()
        .map_err(|error| DeliveryError::permanent(format!("the mail cannot be written: {error}")))
}

fn address(mailbox: &Mailbox) -> Address<'_> {
    let name = Some(mailbox.name.as_str()).filter(|name| !name.is_empty());
    Address::new_address(name, mailbox.address.to_string())
}
