//! A one-page report of where a customer stands, for the console, the command line and mail.
//!
//! `figures` reads everything in one snapshot, with the console's own queries. `outline` puts that
//! into words once, and `document` renders those words as HTML or as plain text. `mail` adds the
//! lists, and `delivery` decides what is due.

mod delivery;
mod document;
mod figures;
mod mail;
mod outline;
mod period;
mod plan;
mod subject;
mod warning;

pub use delivery::{ReportSender, describe as describe_failure, keep_sending};
pub use document::Document;
pub use period::Period;
pub use plan::delivery_keys;
pub use subject::Subject;

use crate::store::{Snapshot, StoreError};

/// Writes the report. The snapshot must be limited to the subject's sources, if the subject is.
pub async fn write(
    snapshot: &mut Snapshot,
    subject: &Subject,
    period: Period,
) -> Result<Document, StoreError> {
    let figures = figures::Figures::read(snapshot, subject, period).await?;
    Ok(outline::outline(&figures, subject, period))
}
