//! The collections of Apple Music. None has a delta.

use crate::source::{Availability, Endpoint, Profile};
use crate::table::{Column, ColumnType, Rest, Table};

pub static PROFILE: Profile = Profile {
    base_url: "https://api.music.apple.com",
    delta_schedule: "0 * * * *",
    requests_per_second: 4.0,
    endpoints: &[&STOREFRONTS, &GENRES, &SONGS, &ALBUMS, &ARTISTS, &PLAYLISTS, &PLAYLIST_TRACKS],
};

const NAME: Column = Column::text("name", "attributes.name");
const RESOURCE: &[Column] = &[Column::text("type", "type").key(), Column::text("id", "id").key(), NAME];

const fn catalog(name: &'static str, path: &'static str, table: &'static str) -> Endpoint {
    Endpoint::new(name, path, "data", Table::new(table, Rest::Data, RESOURCE))
}

const fn library(name: &'static str, path: &'static str, table: &'static str) -> Endpoint {
    Endpoint { availability: Availability::Personal, ..catalog(name, path, table) }
}

pub static STOREFRONTS: Endpoint = catalog("storefronts", "/v1/storefronts", "music.storefronts");
static GENRES: Endpoint = catalog("genres", "/v1/catalog/{storefront}/genres", "music.genres");
static SONGS: Endpoint = library("library_songs", "/v1/me/library/songs", "music.library_songs");
static ALBUMS: Endpoint = library("library_albums", "/v1/me/library/albums", "music.library_albums");
static ARTISTS: Endpoint = library("library_artists", "/v1/me/library/artists", "music.library_artists");
pub static PLAYLISTS: Endpoint = library("library_playlists", "/v1/me/library/playlists", "music.library_playlists");

/// Keyed by position, as a playlist may hold one song twice.
pub static PLAYLIST_TRACKS: Endpoint = Endpoint {
    table: Table::new(
        "music.library_playlist_tracks",
        Rest::Data,
        &[
            Column::derived("playlist_id", ColumnType::Text, |track| track.context("playlist")).key(),
            Column::derived("position", ColumnType::Integer, |track| track.context("position")).key(),
            Column::text("type", "type"),
            Column::text("id", "id"),
            NAME,
        ],
    ),
    ..library("library_playlist_tracks", "/v1/me/library/playlists", "")
};
