//! The route `/api/v1/openapi.json`. The document is made from the views and their comments in
//! Postgres's catalog, so it cannot fall behind them.

use super::download::Refusal;
use super::download_filters::FILTER_COLUMNS;
use super::json::links_of;
use super::links::Links;
use crate::downloads::{DOWNLOADS, Download};
use crate::server::Service;
use crate::server::viewer::Login;
use crate::store::{ColumnDescription, ReadPurpose, StoreError};
use axum::extract::State;
use axum::http::Uri;
use axum::{Extension, Json};
use serde_json::{Map, Value, json};
use std::sync::Arc;

pub async fn send(
    State(service): State<Arc<Service>>,
    Extension(login): Extension<Login>,
    uri: Uri,
) -> Result<Json<Value>, Refusal> {
    let links = links_of(&service, &login, &uri)?;
    let document = document(&service, &links).await;
    document
        .map(Json)
        .map_err(|error| Refusal::unavailable(&links, &error))
}

async fn document(service: &Service, links: &Links) -> Result<Value, StoreError> {
    let mut snapshot = links.viewer.snapshot(service, ReadPurpose::Page).await?;
    let mut paths = Map::new();
    for view in DOWNLOADS {
        let columns = snapshot.describe(&view.full_name()).await?;
        paths.insert(
            format!("/api/v1/{}", view.name),
            json!({ "get": operation(view, &columns) }),
        );
    }
    snapshot.finish().await;

    Ok(json!({
        "openapi": "3.1.0",
        "info": {
            "title": "pagemirror",
            "version": env!("CARGO_PKG_VERSION"),
            "description": "The mirror's views. A reader's token gives only the rows of its own customers.",
        },
        // The address is relative to this document, so that it also works below a proxy's prefix.
        "servers": [{ "url": "../.." }],
        "security": [{ "bearer": [] }, { "basic": [] }],
        "components": {
            "securitySchemes": {
                "bearer": { "type": "http", "scheme": "bearer" },
                "basic": { "type": "http", "scheme": "basic", "description": "Any name, with the token as the password." },
            },
        },
        "paths": paths,
    }))
}

fn operation(view: Download, columns: &[ColumnDescription]) -> Value {
    let mut parameters = vec![
        filter("source", "Keeps the rows of these sources."),
        filter("customer", "Keeps the rows of these customers."),
        json!({
            "name": "strict",
            "in": "query",
            "description": "Answers 503 in place of rows that may be incomplete.",
            "schema": { "type": "boolean" },
        }),
    ];
    for column in columns
        .iter()
        .filter(|it| FILTER_COLUMNS.contains(&it.name.as_str()))
    {
        parameters.push(filter(
            &column.name,
            "Keeps the rows that have one of these values.",
        ));
    }
    let summary = columns
        .first()
        .and_then(|it| it.relation_comment.as_deref());

    json!({
        "operationId": view.name,
        "summary": summary.unwrap_or(view.name),
        "parameters": parameters,
        "responses": {
            "200": response("The rows.", &reply_schema(columns)),
            "400": error_response("A parameter is unknown or empty."),
            "401": { "description": "The token is missing or wrong." },
            "404": error_response("There is no such source or customer."),
            "503": error_response("The database is not available, or strict is set and the rows are incomplete."),
        },
    })
}

fn filter(name: &str, description: &str) -> Value {
    json!({
        "name": name,
        "in": "query",
        "description": description,
        "schema": { "type": "array", "items": { "type": "string", "minLength": 1 } },
    })
}

fn response(description: &str, schema: &Value) -> Value {
    json!({ "description": description, "content": { "application/json": { "schema": schema } } })
}

fn error_response(description: &str) -> Value {
    let schema = json!({
        "type": "object",
        "required": ["error"],
        "properties": { "error": { "type": "string" } },
    });
    response(description, &schema)
}

fn reply_schema(columns: &[ColumnDescription]) -> Value {
    let names: Vec<&str> = columns.iter().map(|it| it.name.as_str()).collect();
    let properties: Map<String, Value> = columns
        .iter()
        .map(|it| (it.name.clone(), column_schema(it)))
        .collect();
    json!({
        "type": "object",
        "required": ["view", "read_at", "complete", "warnings", "rows"],
        "properties": {
            "view": { "type": "string" },
            "read_at": {
                "type": ["string", "null"],
                "format": "date-time",
                "description": "When the oldest of the data was read from upstream.",
            },
            "complete": { "type": "boolean", "description": "False if rows may be missing or out of date." },
            "warnings": { "type": "array", "items": { "type": "string" }, "description": "Why it is not complete." },
            "rows": { "type": "array", "items": { "type": "object", "required": names, "properties": properties } },
        },
    })
}

/// Postgres does not know which columns of a view can be NULL, so each is declared as nullable.
fn column_schema(column: &ColumnDescription) -> Value {
    let (json_type, format) = match column.type_name.as_str() {
        "int2" | "int4" | "int8" => ("integer", None),
        "numeric" | "float4" | "float8" => ("number", None),
        "bool" => ("boolean", None),
        "timestamptz" => ("string", Some("date-time")),
        "date" => ("string", Some("date")),
        array if array.starts_with('_') => ("array", None),
        _ => ("string", None),
    };
    let mut schema = json!({ "type": [json_type, "null"] });
    if let Some(format) = format {
        schema["format"] = format.into();
    }
    if let Some(comment) = &column.comment {
        schema["description"] = comment.as_str().into();
    }
    schema
}
