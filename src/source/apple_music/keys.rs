//! The keys and defaults of `kind = "apple_music"`.

use crate::config::{ConfigMistake, Secret, SourceSection};
use crate::fault::Fault;
use crate::source::{Account, Endpoint, Kind, KindSql, SourceConnector};
use crate::table::SideTables;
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
        side_tables: SideTables::NONE,
        change_subject: "concat_ws(' · ',
            coalesce(c.new, c.old) ->> 'name',
            coalesce(c.key ->> 'id', c.key ->> 'playlist_id'))",
        expiries: &[],
    },
    advice_for_product: |_| None,
};

struct MusicConnector {
    developer: DeveloperKey,
    user_token: Option<Secret>,
    storefront: String,
}

/// Where the developer token comes from.
pub enum DeveloperKey {
    /// The config gives a token that is already signed.
    ReadyToken(Secret),
    /// The config gives a private key, with which pagemirror signs its own tokens.
    Signing {
        key: Secret,
        key_id: String,
        team_id: String,
    },
}

fn configure(section: &SourceSection) -> Result<Arc<dyn SourceConnector>, ConfigMistake> {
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

    let storefront = section.get::<String>("storefront")?;
    let storefront = storefront.as_deref().unwrap_or("us");
    let is_two_letters =
        storefront.len() == 2 && storefront.chars().all(|c| c.is_ascii_alphabetic());
    if !is_two_letters {
        return Err(section.error("storefront", "must be a two-letter id, such as us"));
    }

    Ok(Arc::new(MusicConnector {
        developer,
        user_token: section.secret("user_token")?,
        storefront: storefront.to_lowercase(),
    }))
}

impl SourceConnector for MusicConnector {
    fn open(&self) -> Result<Account, Fault> {
        super::open(&self.developer, self.user_token.as_ref(), &self.storefront)
    }

    fn missing_key(&self, endpoint: &Endpoint) -> Option<&'static str> {
        let lacks_user_token = super::needs_user_token(&endpoint.path) && self.user_token.is_none();
        lacks_user_token.then_some("user_token")
    }
}
