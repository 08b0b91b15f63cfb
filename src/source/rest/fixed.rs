//! What each request of an endpoint carries: its headers, its query and any body.

use super::setting::Setting;
use crate::config::{Mistake, Section};
use crate::fault::{Cause, Fault};
use crate::http::{Body, Request, address, secret_header, with_query};
use reqwest::header::{
    CONTENT_LENGTH, HOST, HeaderMap, HeaderName, HeaderValue, TRANSFER_ENCODING,
};
use secrecy::{ExposeSecret, SecretString};
use serde_json::{Map, Value};
use url::Url;

/// As the config has it.
#[derive(Clone, Default)]
pub struct Declared {
    headers: Vec<(HeaderName, Setting)>,
    query: Vec<(String, Setting)>,
    /// Those of `query` that are the source's.
    shared_names: Vec<String>,
    body: Option<Setting>,
}

/// With its secrets read.
#[derive(Clone, Default)]
pub struct Fixed {
    headers: HeaderMap,
    pub query: Vec<(String, String)>,
    /// The parameters that a next link needs too.
    needed_names: Vec<String>,
    body: Option<Value>,
    pub secrets: Vec<SecretString>,
}

impl Declared {
    pub fn of_source(section: &Section) -> Result<Self, Mistake> {
        let table = |key| {
            Ok::<_, Mistake>((
                key,
                Value::Object(section.get::<Map<String, Value>>(key)?.unwrap_or_default()),
            ))
        };
        let own = Self::default().with(
            section,
            "",
            &[table("headers")?, table("query")?].into_iter().collect(),
            false,
        )?;
        Ok(Self {
            shared_names: own.query.iter().map(|(name, _)| name.clone()).collect(),
            ..own
        })
    }

    /// Adds what the table `written` has, whose keys begin with `prefix`. Its names replace the same ones.
    pub fn with(
        mut self,
        section: &Section,
        prefix: &str,
        written: &Value,
        is_post: bool,
    ) -> Result<Self, Mistake> {
        let entries = |key: &str| written[key].as_object().into_iter().flatten();
        for (name, value) in entries("headers") {
            let key = format!("{prefix}headers.{name}");
            let name = name
                .parse()
                .ok()
                .filter(|name| ![HOST, CONTENT_LENGTH, TRANSFER_ENCODING].contains(name));
            let name: HeaderName =
                name.ok_or_else(|| section.error(&key, "is no header that can be set; remove it"))?;
            let setting = match Setting::read(section, &key, value)? {
                Setting::Plain(value) if HeaderValue::from_str(&text(&value)).is_ok() => {
                    Setting::Plain(value)
                }
                secret @ Setting::Secret(_) => secret,
                _ => {
                    return Err(
                        section.error(&key, "must be one line of text, or { secret_file = \"…\" }")
                    );
                }
            };
            self.headers.retain(|(known, _)| *known != name);
            self.headers.push((name, setting));
        }
        for (name, value) in entries("query") {
            self.query.retain(|(known, _)| known != name);
            self.query.push((
                name.clone(),
                Setting::read(section, &format!("{prefix}query.{name}"), value)?,
            ));
        }
        let body = written
            .get("body")
            .cloned()
            .or_else(|| is_post.then(|| Map::new().into()));
        self.body = body
            .map(|body| Setting::read(section, &format!("{prefix}body"), &body))
            .transpose()?;
        Ok(self)
    }

    pub fn open(&self) -> Result<Fixed, Fault> {
        let mut fixed = Fixed {
            needed_names: self.shared_names.clone(),
            ..Fixed::default()
        };
        for (name, setting) in &self.headers {
            fixed.headers.insert(
                name,
                secret_header(&text(&setting.open(&mut fixed.secrets)?))?,
            );
        }
        for (name, setting) in &self.query {
            let secrets_before = fixed.secrets.len();
            let values = match setting.open(&mut fixed.secrets)? {
                Value::Array(values) => values,
                only => vec![only],
            };
            fixed
                .query
                .extend(values.iter().map(|value| (name.clone(), text(value))));
            fixed
                .needed_names
                .extend((fixed.secrets.len() > secrets_before).then(|| name.clone()));
        }
        fixed.body = self
            .body
            .as_ref()
            .map(|body| body.open(&mut fixed.secrets))
            .transpose()?;
        // Upstream may echo a header's value without its scheme.
        let bare = |secret: &SecretString| {
            Some(
                secret
                    .expose_secret()
                    .split_once(' ')
                    .filter(|(_, rest)| !rest.contains(' '))?
                    .1
                    .into(),
            )
        };
        fixed
            .secrets
            .extend(fixed.secrets.iter().filter_map(bare).collect::<Vec<_>>());
        Ok(fixed)
    }
}

impl Fixed {
    /// With a body, a parameter whose name starts with `/` goes there.
    pub fn request(
        &self,
        base: &Url,
        path: &str,
        parameters: &[(&str, Value)],
    ) -> Result<Request, Fault> {
        let mut query: Vec<(&str, String)> = self
            .query
            .iter()
            .map(|(name, value)| (name.as_str(), value.clone()))
            .collect();
        let mut body = self.body.clone();
        for (name, value) in parameters {
            match body.as_mut().filter(|_| name.starts_with('/')) {
                Some(body) => put(body, name, value).ok_or_else(|| {
                    Fault::new(Cause::Refused, format!("`body` has no place for {name}"))
                        .advise("Correct that pointer")
                })?,
                None => query.push((name, text(value))),
            }
        }
        Ok(self.with_body(address(base, path, &query), body.as_ref()))
    }

    /// For a link of upstream's, which may leave out the key that it needs.
    pub fn follow(&self, link: Url) -> Request {
        let is_missing = |name: &String| {
            self.needed_names.contains(name) && link.query_pairs().all(|(has, _)| has != *name)
        };
        let missing = self
            .query
            .iter()
            .filter(|(name, _)| is_missing(name))
            .map(|(name, value)| (name.as_str(), value.clone()));
        let missing: Vec<_> = missing.collect();
        self.with_body(with_query(link, &missing), self.body.as_ref())
    }

    /// Always a GET.
    pub fn get(&self, url: Url) -> Request {
        let query: Vec<_> = self
            .query
            .iter()
            .map(|(name, value)| (name.as_str(), value.clone()))
            .collect();
        self.with_body(with_query(url, &query), None)
    }

    /// The same with each value of the query, and each text of the body, changed. Secrets stay as they are.
    pub fn map_texts(&self, change: &impl Fn(&str) -> String) -> Self {
        let is_secret = |text: &str| {
            self.secrets
                .iter()
                .any(|secret| secret.expose_secret() == text)
        };
        let (mut fixed, change) = (self.clone(), |text: &mut String| {
            *text = if is_secret(text) {
                text.clone()
            } else {
                change(text)
            }
        });
        fixed.query.iter_mut().for_each(|(_, value)| change(value));
        let mut left: Vec<&mut Value> = fixed.body.iter_mut().collect();
        while let Some(value) = left.pop() {
            match value {
                Value::String(text) => change(text),
                Value::Array(items) => left.extend(items),
                Value::Object(fields) => left.extend(fields.values_mut()),
                _ => {}
            }
        }
        fixed
    }

    fn with_body(&self, url: Url, body: Option<&Value>) -> Request {
        Request {
            body: body.map(|body| Body::Json(body.to_string().into())),
            ..Request::get(url, &self.headers)
        }
    }
}

fn text(value: &Value) -> String {
    value
        .as_str()
        .map_or_else(|| value.to_string(), str::to_owned)
}

/// Makes the objects on the way. Where the body has text in that place, a number goes as text too.
fn put(body: &mut Value, pointer: &str, value: &Value) -> Option<()> {
    let mut steps = pointer
        .split('/')
        .skip(1)
        .map(|step| step.replace("~1", "/").replace("~0", "~"));
    let place = steps.try_fold(body, |place, step| match place {
        Value::Array(items) => items.get_mut(step.parse::<usize>().ok()?),
        Value::Object(_) | Value::Null => Some(&mut place[step]),
        _ => None,
    })?;
    *place = if place.is_string() {
        text(value).into()
    } else {
        value.clone()
    };
    Some(())
}
