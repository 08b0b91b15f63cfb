//! The fixed headers, query and body that every request of an endpoint carries.

use super::placeholders::{ParentValues, parent_value_pointer};
use super::setting::Setting;
use crate::config::{ConfigMistake, SourceSection};
use crate::fault::{Cause, Fault};
use crate::http::{Body, Request, build_url, secret_header, with_query};
use reqwest::header::{
    CONTENT_LENGTH, HOST, HeaderMap, HeaderName, HeaderValue, TRANSFER_ENCODING,
};
use secrecy::{ExposeSecret, SecretString};
use serde_json::{Map, Value};
use std::collections::BTreeMap;
use url::Url;

/// The headers, query and body as the config gives them, before any secret has been read.
#[derive(Clone, Default)]
pub struct RequestSettings {
    headers: Vec<(HeaderName, Setting)>,
    query: Vec<(String, Setting)>,
    /// The names of the query parameters that are set for the whole source.
    source_parameters: Vec<String>,
    body: Option<Setting>,
}

/// The headers, query and body with their secrets filled in. Requests are built from this.
#[derive(Clone, Default)]
pub struct RequestTemplate {
    headers: HeaderMap,
    pub query: Vec<(String, String)>,
    /// The names of the query parameters that are added to a next link that lacks them. They are
    /// the source's own parameters, and every parameter that contains a secret.
    required_in_links: Vec<String>,
    body: Option<Value>,
    /// The JSON text for each `parent_value` in the body, by its pointer. It stays text until the
    /// body is written, so that no number is rounded.
    parent_values: BTreeMap<String, String>,
    /// The secrets in the headers, query and body, which have to be redacted wherever they appear.
    pub secrets: Vec<SecretString>,
}

impl RequestSettings {
    /// Reads the `headers` and `query` that apply to every request of the source.
    pub fn of_source(section: &SourceSection) -> Result<Self, ConfigMistake> {
        let mut written = Map::new();
        for key in ["headers", "query"] {
            let table: Map<String, Value> = section.get(key)?.unwrap_or_default();
            written.insert(key.to_owned(), table.into());
        }

        let is_post = false;
        let mut settings = Self::default().with(section, "", &written.into(), is_post)?;
        settings.source_parameters = settings
            .query
            .iter()
            .map(|(name, _)| name.clone())
            .collect();
        Ok(settings)
    }

    /// Adds the `headers`, `query` and `body` of the config table `written`. A header or parameter
    /// replaces an earlier one of the same name. A POST without a `body` gets an empty object.
    /// `prefix` is the table's place in the config, for error messages.
    pub fn with(
        mut self,
        section: &SourceSection,
        prefix: &str,
        written: &Value,
        is_post: bool,
    ) -> Result<Self, ConfigMistake> {
        let entries = |key: &str| written[key].as_object().into_iter().flatten();
        for (name, value) in entries("headers") {
            self.set_header(section, &format!("{prefix}headers.{name}"), name, value)?;
        }

        for (name, value) in entries("query") {
            let setting = Setting::read(section, &format!("{prefix}query.{name}"), value)?;
            self.query.retain(|(known, _)| known != name);
            self.query.push((name.clone(), setting));
        }

        let body = match written.get("body") {
            Some(body) => Some(body.clone()),
            None if is_post => Some(Map::new().into()),
            None => None,
        };
        self.body = body
            .map(|body| Setting::read(section, &format!("{prefix}body"), &body))
            .transpose()?;
        Ok(self)
    }

    /// Checks and sets the header that the config has at `key`.
    fn set_header(
        &mut self,
        section: &SourceSection,
        key: &str,
        name: &str,
        value: &Value,
    ) -> Result<(), ConfigMistake> {
        let name = match name.parse::<HeaderName>() {
            Ok(name) if ![HOST, CONTENT_LENGTH, TRANSFER_ENCODING].contains(&name) => name,
            _ => return Err(section.error(key, "is not a header that can be set; remove it")),
        };

        let setting = Setting::read(section, key, value)?;
        let is_valid = match &setting {
            Setting::Plain(value) => HeaderValue::from_str(&text(value)).is_ok(),
            Setting::Secret(_) => true,
            Setting::List(_) | Setting::Table(_) => false,
        };
        if !is_valid {
            return Err(section.error(key, "must be one line of text, or { secret_file = \"…\" }"));
        }

        self.headers.retain(|(known, _)| *known != name);
        self.headers.push((name, setting));
        Ok(())
    }

    /// Reads the secrets as they are on disk at this moment, and fills them in.
    pub fn open(&self) -> Result<RequestTemplate, Fault> {
        let mut template = RequestTemplate {
            required_in_links: self.source_parameters.clone(),
            ..RequestTemplate::default()
        };

        for (name, setting) in &self.headers {
            let value = setting.open(&mut template.secrets)?;
            template.headers.insert(name, secret_header(&text(&value))?);
        }

        for (name, setting) in &self.query {
            let secrets_before = template.secrets.len();
            // A list repeats the parameter.
            let values = match setting.open(&mut template.secrets)? {
                Value::Array(values) => values,
                only => vec![only],
            };
            template
                .query
                .extend(values.iter().map(|value| (name.clone(), text(value))));

            let has_secret = template.secrets.len() > secrets_before;
            if has_secret {
                template.required_in_links.push(name.clone());
            }
        }

        if let Some(body) = &self.body {
            template.body = Some(body.open(&mut template.secrets)?);
        }

        // Upstream may echo a header's value without its scheme, so that form is a secret too.
        let bare_secrets: Vec<_> = template.secrets.iter().filter_map(without_scheme).collect();
        template.secrets.extend(bare_secrets);
        Ok(template)
    }
}

/// Returns the second word of a secret that has exactly two, such as `Bearer abc`.
fn without_scheme(secret: &SecretString) -> Option<SecretString> {
    let (_scheme, token) = secret.expose_secret().split_once(' ')?;
    if token.contains(' ') {
        return None;
    }
    Some(token.into())
}

impl RequestTemplate {
    /// Builds a request for `path`, and adds the `parameters` to its query. If the request has a
    /// body, a parameter whose name starts with `/` is a JSON Pointer, and goes into the body.
    pub fn request(
        &self,
        base: &Url,
        path: &str,
        parameters: &[(&str, Value)],
    ) -> Result<Request, Fault> {
        let mut query = self.query_pairs();
        let mut body = self.body.clone();

        for (name, value) in parameters {
            match &mut body {
                Some(body) if name.starts_with('/') => insert_at_pointer(body, name, value)
                    .ok_or_else(|| {
                        Fault::new(
                            Cause::UnusableReply,
                            format!("`body` has no place for {name}"),
                        )
                        .advise("Correct that pointer")
                    })?,
                _ => query.push((name, text(value))),
            }
        }
        Ok(self.with_body(build_url(base, path, &query), body.as_ref()))
    }

    /// Builds a request for a next link that upstream gave. The link may leave out parameters that
    /// the request needs, such as an API key, so those are added.
    pub fn request_for_link(&self, link: Url) -> Request {
        let mut missing = self.query_pairs();
        missing.retain(|(name, _)| {
            let is_needed = self.required_in_links.iter().any(|needed| needed == name);
            is_needed && link.query_pairs().all(|(in_link, _)| in_link != *name)
        });
        self.with_body(with_query(link, &missing), self.body.as_ref())
    }

    /// Builds a GET request for `url` with the fixed headers and query, even if the endpoint's
    /// listing uses POST.
    pub fn get_request(&self, url: Url) -> Request {
        self.with_body(with_query(url, &self.query_pairs()), None)
    }

    /// Returns a copy with a parent's values filled into the query and the body. Secrets stay as
    /// they are.
    pub fn for_parent(&self, parent: &ParentValues<'_>) -> Self {
        let is_secret = |text: &str| {
            self.secrets
                .iter()
                .any(|secret| secret.expose_secret() == text)
        };
        let change_unless_secret = |text: &mut String| {
            if !is_secret(text) {
                *text = parent.text(text);
            }
        };

        let mut template = self.clone();
        template.parent_values = parent.json_values();
        for (_, value) in &mut template.query {
            change_unless_secret(value);
        }

        let mut unvisited: Vec<&mut Value> = template.body.iter_mut().collect();
        while let Some(value) = unvisited.pop() {
            match value {
                Value::String(text) => change_unless_secret(text),
                Value::Array(items) => unvisited.extend(items),
                Value::Object(fields) => unvisited.extend(fields.values_mut()),
                _ => {}
            }
        }
        template
    }

    fn query_pairs(&self) -> Vec<(&str, String)> {
        self.query
            .iter()
            .map(|(name, value)| (name.as_str(), value.clone()))
            .collect()
    }

    fn with_body(&self, url: Url, body: Option<&Value>) -> Request {
        Request {
            body: body.map(|body| Body::Json(self.write_json(body).into())),
            ..Request::get(url, &self.headers)
        }
    }

    fn write_json(&self, value: &Value) -> String {
        if let Some(json) = parent_value_pointer(value).and_then(|it| self.parent_values.get(it)) {
            return json.clone();
        }
        match value {
            Value::Array(items) => {
                let items: Vec<String> = items.iter().map(|item| self.write_json(item)).collect();
                format!("[{}]", items.join(","))
            }
            Value::Object(fields) => {
                let field = |(name, value): (&String, _)| {
                    format!("{}:{}", Value::from(&**name), self.write_json(value))
                };
                format!("{{{}}}", Vec::from_iter(fields.iter().map(field)).join(","))
            }
            scalar => scalar.to_string(),
        }
    }
}

/// Returns a string without its quotes, and any other value as JSON.
pub fn text(value: &Value) -> String {
    value
        .as_str()
        .map_or_else(|| value.to_string(), str::to_owned)
}

/// Writes `value` into `body` at `pointer`, and creates any objects that are missing on the way. If
/// the body has a string in that place, a number is written as a string too. Returns `None` if the
/// pointer does not fit the body's shape.
fn insert_at_pointer(body: &mut Value, pointer: &str, value: &Value) -> Option<()> {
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
