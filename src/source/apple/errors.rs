//! Maps Apple's error numbers to faults. An error can come with any HTTP status, including 200.

use super::Scalar;
use super::token::RENEWAL_ADVICE;
use crate::fault::{Cause, Fault, TokenFault};
use crate::http::Reply;

/// Fails if a reply reports an error. A known error number in the body decides the cause, and
/// otherwise the HTTP status does.
pub fn require_no_error(
    reply: &Reply,
    number: Option<Scalar<'_>>,
    message: Option<Scalar<'_>>,
) -> Result<(), Fault> {
    let by_status = reply.require_success();
    let Some(number) = number.and_then(Scalar::text).filter(|number| number != "0") else {
        return by_status.map_err(explain_token_fault);
    };

    let fallback_cause = by_status.err().map_or(Cause::Rejected, |fault| fault.cause);
    let cause = number
        .parse()
        .ok()
        .and_then(cause_of)
        .unwrap_or(fallback_cause);
    let message = message.and_then(Scalar::text).unwrap_or_default();
    let status = reply.status.as_u16();
    let detail = reply.with_reason_in(
        &message,
        format_args!("Apple error {number} (HTTP {status})"),
    );
    Err(explain_token_fault(Fault::new(cause, detail)))
}

/// Adds the token's state, and advice on renewing it, to a fault that is about the token.
fn explain_token_fault(fault: Fault) -> Fault {
    let state = match fault.cause {
        Cause::Token(TokenFault::Expired) => "has expired",
        Cause::Token(TokenFault::Revoked) => "was revoked",
        Cause::Token(TokenFault::Invalid) => "is invalid",
        _ => return fault,
    };
    fault
        .map_detail(|detail| format!("the token {state}: {detail}"))
        .advise(RENEWAL_ADVICE)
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

/// Reclassifies a fault from the first request of a delta or of a filtered listing. Apple does not
/// document its error for an old checkpoint or an unknown id. So any unspecific rejection counts as
/// a rejection of the query, which makes the run fall back to a full read.
pub fn as_query_fault(fault: Fault) -> Fault {
    match fault.cause {
        Cause::Rejected | Cause::TraversalExpired => fault.with_cause(Cause::QueryRejected),
        _ => fault,
    }
}
