//! Looks up one record at the endpoint's `confirm` path, to learn whether a record that a listing
//! lacked is really gone.

use super::declaration::Declaration;
use super::page;
use super::pager::EndpointContext;
use crate::fault::{Cause, Fault, Remedy};
use crate::http::{Expect, Request, build_url, percent_encode};
use crate::plan::Existence;
use url::Url;

/// Requests the record with the key `id`. A failure that would only stop this endpoint gives
/// [`Existence::Unknown`], so that the row stays and the run goes on.
pub async fn look_up(context: EndpointContext<'_>, id: &str) -> Result<Existence, Fault> {
    let EndpointContext {
        credentials,
        client,
        declared,
        template,
        ..
    } = context;
    let Some(url) = address_of(&client.config().base_url, declared, id) else {
        return Ok(Existence::Unknown);
    };
    let request = Request {
        expect: Expect::PerhapsPastEnd,
        ..template.get_request(url)
    };

    let answer = credentials.fetch(client, request, |reply| {
        match page::json_body(declared, reply) {
            Ok(record) if declared.is_tombstone(&record) => Ok(Existence::Gone),
            Ok(_) => Ok(Existence::Present),
            Err(fault) if fault.cause == Cause::NotFound => Ok(Existence::Gone),
            // The reply is not a record. It may be the HTML that a web application serves for every
            // path.
            Err(_) if reply.status.is_success() => Ok(Existence::Unknown),
            Err(fault) => Err(fault),
        }
    });
    match answer.await {
        Err(fault) if fault.remedy() == Remedy::StopEndpoint => Ok(Existence::Unknown),
        other => other,
    }
}

/// Returns the URL of the record with the key `id`. Returns `None` if the key cannot be put in a
/// path, because a 404 would then say nothing about the record.
fn address_of(base: &Url, declared: &Declaration, id: &str) -> Option<Url> {
    let mut filled = declared.confirm.clone()?;
    for (pointer, part) in declared.key_parts(id)? {
        let placeholder = format!("{{{}}}", pointer.as_str());
        let would_change_path = matches!(part.as_str(), "." | "..") || part.contains(['/', '\\']);
        if would_change_path && filled.contains(&placeholder) {
            return None;
        }
        filled = filled.replace(&placeholder, &percent_encode(&part));
    }

    let (path, query) = match filled.split_once('?') {
        Some((path, query)) => (path, Some(query)),
        None => (filled.as_str(), None),
    };
    let mut url = build_url(base, path, &[]);
    url.set_query(query);
    Some(url)
}
