//! Apple's error numbers, as causes. They can come with any HTTP status, 200 included.

use super::Scalar;
use super::token::RENEWAL;
use crate::fault::{Cause, Fault, TokenFault};
use crate::http::Reply;

/// The fault that the body's error number or, failing that, the status reports.
pub fn numbered_error(
    reply: &Reply,
    number: Option<Scalar<'_>>,
    message: Option<Scalar<'_>>,
) -> Result<(), Fault> {
    let by_status = reply.require_success();
    let fault = match number.and_then(Scalar::text).filter(|number| number != "0") {
        None => match by_status {
            Ok(()) => return Ok(()),
            Err(fault) => fault,
        },
        Some(number) => {
            let unlisted = by_status.err().map_or(Cause::Rejected, |fault| fault.cause);
            let cause = number.parse().ok().and_then(cause_of).unwrap_or(unlisted);
            let message = message.and_then(Scalar::text).unwrap_or_default();
            Fault::new(
                cause,
                format!(
                    "Apple error {number} \"{message}\" (HTTP {})",
                    reply.status.as_u16()
                ),
            )
        }
    };
    Err(match fault.cause {
        Cause::Token(which) => {
            let state = match which {
                TokenFault::Expired => "has expired",
                TokenFault::Revoked => "was revoked",
                TokenFault::Invalid => "is invalid",
            };
            fault
                .map_detail(|detail| format!("the token {state}: {detail}"))
                .advise(RENEWAL)
        }
        _ => fault,
    })
}

fn cause_of(number: u32) -> Option<Cause> {
    Some(match number {
        9621 => Cause::Token(TokenFault::Expired),
        9625 => Cause::Token(TokenFault::Revoked),
        9601 | 9622 | 9722 => Cause::Token(TokenFault::Invalid),
        9603 => Cause::InternalError,
        9644 | 9729 => Cause::ServerError,
        9646 => Cause::Throttled,
        9650 => Cause::PageOutOfRange,
        9629 | 9633 => Cause::TraversalExpired,
        9721 => Cause::QueryRejected,
        9609 => Cause::NoSuchRecord,
        9617 => Cause::Moved,
        9634 | 9726 | 9727 => Cause::NotFound,
        9600 | 9602 => Cause::Rejected,
        _ => return None,
    })
}

/// For the first request of a delta or a filtered listing. Apple does not say which error an old
/// checkpoint or an unknown id gets, so any plain refusal sends the run to a full fetch.
pub fn as_query_fault(fault: Fault) -> Fault {
    match fault.cause {
        Cause::Rejected | Cause::TraversalExpired => fault.into_cause(Cause::QueryRejected),
        _ => fault,
    }
}
