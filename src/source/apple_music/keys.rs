//! The keys and defaults of `kind = "apple_music"`.

use crate::config::{Mistake, Secret, Section};
use crate::fault::Fault;
use crate::source::{Account, Connector, Endpoint, Kind, KindSql};
use std::sync::{Arc, LazyLock};

pub static KIND: Kind = Kind {
    name: "apple_music",
    keys: &[
        "key",
        "key_file",
        "key_id",
        "team_id",
        "user_token",
        "user_token_file",
        "storefront",
    ],
    endpoint_keys: &[],
    defaults: |_| Ok(""),
    configure,
    base_url: "https://api.music.apple.com",
    delta_schedule: "0 * * * *",
    requests_per_second: 4.0,
    endpoints: LazyLock::new(super::endpoints::all),
    sql: KindSql {
        schemas: &["music"],
        change_subject: "concat_ws(' · ', coalesce(c.new, c.old) ->> 'name', coalesce(c.key ->> 'id', c.key ->> 'playlist_id'))",
        expiries: &[],
    },
};

struct Keys {
    developer: DeveloperKey,
    user_token: Option<Secret>,
    storefront: String,
}

pub enum DeveloperKey {
    ReadyToken(Secret),
    Signing {
        key: Secret,
        key_id: String,
        team_id: String,
    },
}

fn configure(section: &Section) -> Result<Arc<dyn Connector>, Mistake> {
    let developer = match (
        section.secret("token")?,
        section.secret("key")?,
        section.get("key_id")?,
        section.get("team_id")?,
    ) {
        (Some(token), None, None, None) => DeveloperKey::ReadyToken(token),
        (None, Some(key), Some(key_id), Some(team_id)) => DeveloperKey::Signing {
            key,
            key_id,
            team_id,
        },
        _ => {
            return Err(section.error(
                "token",
                "or else all of key_file, key_id and team_id must be set, and not both",
            ));
        }
    };
    let storefront = match section
        .get::<String>("storefront")?
        .as_deref()
        .unwrap_or("us")
    {
        id if id.len() == 2 && id.chars().all(|c| c.is_ascii_alphabetic()) => id.to_lowercase(),
        _ => return Err(section.error("storefront", "must be a two-letter id, such as us")),
    };
    Ok(Arc::new(Keys {
        developer,
        user_token: section.secret("user_token")?,
        storefront,
    }))
}

impl Connector for Keys {
    fn open(&self) -> Result<Account, Fault> {
        super::open(&self.developer, self.user_token.as_ref(), &self.storefront)
    }

    fn missing_key(&self, endpoint: &Endpoint) -> Option<&'static str> {
        (super::is_personal(&endpoint.path) && self.user_token.is_none()).then_some("user_token")
    }
}
