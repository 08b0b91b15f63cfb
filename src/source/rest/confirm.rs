//! Asking after one record, which a listing lacked.

use super::declaration::Declaration;
use super::page;
use super::walk::Asker;
use crate::fault::{Cause, Fault, Remedy};
use crate::http::{Expect, Request, address, encode};
use crate::plan::End;
use url::Url;

/// [`End::Stable`] if the record has gone, [`End::Unproven`] if it is there, and [`End::Refused`] if
/// upstream will not say.
pub async fn ask_after(
    Asker {
        credentials,
        client,
        declared,
        fixed,
        ..
    }: Asker<'_>,
    id: &str,
) -> Result<End, Fault> {
    let Some(url) = address_of(&client.config().base_url, declared, id) else {
        return Ok(End::Refused);
    };
    let request = Request {
        expect: Expect::PerhapsPastEnd,
        ..fixed.get(url)
    };
    let answer = credentials.fetch(client, request, |reply| match page::open(declared, reply) {
        Ok(record) if declared.is_tombstone(&record) => Ok(End::Stable),
        Ok(_) => Ok(End::Unproven),
        Err(fault) if fault.cause == Cause::NotFound => Ok(End::Stable),
        // Such as the page that a web application serves for every path.
        Err(_) if reply.status.is_success() => Ok(End::Refused),
        Err(fault) => Err(fault),
    });
    match answer.await {
        Err(fault) if fault.remedy() == Remedy::StopEndpoint => Ok(End::Refused),
        other => other,
    }
}

/// `None` for a key that a path cannot carry, as a 404 would then say nothing of the record.
fn address_of(base: &Url, declared: &Declaration, id: &str) -> Option<Url> {
    let template = declared.confirm.as_ref()?;
    let is_plain =
        |part: &String| !matches!(part.as_str(), "." | "..") && !part.contains(['/', '\\']);
    let parts = declared.key_parts(id)?;
    let filled = parts
        .iter()
        .try_fold(template.clone(), |path, (pointer, part)| {
            let place = format!("{{{}}}", pointer.as_str());
            (is_plain(part) || !path.contains(&place)).then(|| path.replace(&place, &encode(part)))
        })?;
    let (path, query) = filled
        .split_once('?')
        .map_or((&*filled, None), |(path, query)| (path, Some(query)));
    let mut url = address(base, path, &[]);
    url.set_query(query);
    Some(url)
}
