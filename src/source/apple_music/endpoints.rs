//! The collections of Apple Music. None has a delta.

use crate::source::{Availability, Endpoint, Profile};
use crate::table::{Column, ColumnType, Rest, Table};
use std::sync::{Arc, LazyLock};

pub const STOREFRONTS_PATH: &str = "/v1/storefronts";
pub const PLAYLISTS_PATH: &str = "/v1/me/library/playlists";
pub const PLAYLIST_TRACKS: &str = "library_playlist_tracks";

pub static PROFILE: Profile = Profile {
    base_url: "https://api.music.apple.com",
    delta_schedule: "0 * * * *",
    requests_per_second: 4.0,
    endpoints: LazyLock::new(|| {
        let endpoints = [
            catalog("storefronts", STOREFRONTS_PATH),
            catalog("genres", "/v1/catalog/{storefront}/genres"),
            library("library_songs", "/v1/me/library/songs"),
            library("library_albums", "/v1/me/library/albums"),
            library("library_artists", "/v1/me/library/artists"),
            library("library_playlists", PLAYLISTS_PATH),
            playlist_tracks(),
        ];
        endpoints.map(Arc::new).into()
    }),
};

fn title() -> Column {
    Column::text("name", "attributes.name")
}

fn catalog(name: &str, path: &str) -> Endpoint {
    let columns = [Column::text("type", "type").key(), Column::text("id", "id").key(), title()];
    Endpoint::new(name, path, "data", Table::new(&format!("music.{name}"), Rest::Data, columns))
}

fn library(name: &str, path: &str) -> Endpoint {
    Endpoint { availability: Availability::Personal, ..catalog(name, path) }
}

/// Keyed by position, as a playlist may hold one song twice.
fn playlist_tracks() -> Endpoint {
    let columns = [
        Column::derived("playlist_id", ColumnType::Text, |track| track.context("playlist")).key(),
        Column::derived("position", ColumnType::Integer, |track| track.context("position")).key(),
        Column::text("type", "type"),
        Column::text("id", "id"),
        title(),
    ];
    let table = Table::new("music.library_playlist_tracks", Rest::Data, columns);
    Endpoint { table: Arc::new(table), ..library(PLAYLIST_TRACKS, PLAYLISTS_PATH) }
}
