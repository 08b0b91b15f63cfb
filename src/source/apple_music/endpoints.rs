//! The endpoints of Apple Music. None of them has a delta.

use crate::source::Endpoint;
use crate::table::{Column, ColumnType, JsonColumn, Table};
use std::sync::Arc;

pub const STOREFRONTS_PATH: &str = "/v1/storefronts";
pub const PLAYLISTS_PATH: &str = "/v1/me/library/playlists";
pub const PLAYLIST_TRACKS: &str = "library_playlist_tracks";

pub fn all() -> Vec<Arc<Endpoint>> {
    let endpoints = [
        collection("storefronts", STOREFRONTS_PATH),
        collection("genres", "/v1/catalog/{storefront}/genres"),
        collection("library_songs", "/v1/me/library/songs"),
        collection("library_albums", "/v1/me/library/albums"),
        collection("library_artists", "/v1/me/library/artists"),
        collection("library_playlists", PLAYLISTS_PATH),
        playlist_tracks(),
    ];
    endpoints.map(Arc::new).into()
}

fn title() -> Column {
    Column::text("name", "attributes.name")
}

fn collection(name: &str, path: &str) -> Endpoint {
    let columns = [
        Column::text("type", "type").key(),
        Column::text("id", "id").key(),
        title(),
    ];
    Endpoint::new(
        name,
        path,
        "data",
        Table::new(&format!("music.{name}"), JsonColumn::Data, columns),
    )
}

/// Declares the tracks of all playlists. A track's key includes its position, because a playlist
/// may have the same song twice.
fn playlist_tracks() -> Endpoint {
    let columns = [
        Column::derived("playlist_id", ColumnType::Text, |track| {
            track.context("playlist")
        })
        .key(),
        Column::derived("position", ColumnType::Integer, |track| {
            track.context("position")
        })
        .key(),
        Column::text("type", "type"),
        Column::text("id", "id"),
        title(),
    ];
    let table = Table::new("music.library_playlist_tracks", JsonColumn::Data, columns);
    Endpoint {
        table: Arc::new(table),
        ..collection(PLAYLIST_TRACKS, PLAYLISTS_PATH)
    }
}
