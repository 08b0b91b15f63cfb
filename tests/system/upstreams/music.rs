//! Apple Music. Pages are always shorter than the limit, links drop it, and `meta.total` is wrong.

use crate::support::*;

pub const DEVELOPER: &str = "music-developer-token";
pub const USER: &str = "music-user-token-1";
const PAGE: usize = 10;

pub struct Music {
    /// Every library list but the playlists serves these.
    pub songs: Vec<Value>,
    /// Each playlist's tracks, as ids.
    pub playlists: Vec<Vec<String>>,
    made: usize,
}

pub fn section(server: &Loopback<Music>, keys: &str) -> String {
    let token = if keys.contains("key_file") {
        String::new()
    } else {
        format!("token = '{DEVELOPER}'")
    };
    source(
        "music",
        &format!(
            "kind = 'apple_music'\nbase_url = '{}'\n{token}\nuser_token = '{USER}'\n{keys}",
            server.origin()
        ),
    )
}

pub fn page(asked: &ReceivedRequest) -> usize {
    asked
        .param("offset")
        .map_or(0, |offset| offset.parse::<usize>().unwrap() / PAGE)
}

pub fn resource(kind: &str, id: &str) -> Value {
    json!({ "id": id, "type": kind, "attributes": { "name": "Untitled" } })
}

impl Music {
    pub fn new(songs: usize) -> Self {
        let repeating = (0..25)
            .map(|position| format!("i.{}", position * 7 % 10))
            .collect();
        let mut music = Self {
            songs: Vec::new(),
            playlists: vec![repeating, Vec::new()],
            made: 0,
        };
        (0..songs).for_each(|_| music.add_song());
        music
    }

    pub fn add_song(&mut self) {
        self.made += 1;
        self.songs
            .push(resource("library-songs", &format!("i.{}", self.made)));
    }
}

impl SimulatedApi for Music {
    fn answer(&mut self, asked: &ReceivedRequest) -> SimulatedReply {
        let error = |status: u16| {
            SimulatedReply::json(
                status,
                &json!({ "errors": [{ "status": status.to_string() }] }),
            )
        };
        let several = |kind, count| {
            (0..count)
                .map(|index| resource(kind, &format!("p.{index}")))
                .collect()
        };
        let listed: Vec<Value> = match asked.path.split('/').skip(2).collect::<Vec<_>>()[..] {
            _ if asked.header("authorization").is_none() => return error(401),
            ["me", ..] if asked.header("music-user-token") != Some(USER) => return error(403),
            ["storefronts"] => several("storefronts", 12),
            ["catalog", "us" | "gb", "genres"] => several("genres", 3),
            ["me", "library", "songs" | "albums" | "artists"] => self.songs.clone(),
            ["me", "library", "playlists"] => several("library-playlists", self.playlists.len()),
            ["me", "library", "playlists", id, "tracks"] => self.playlists
                [id[2..].parse::<usize>().unwrap()]
            .iter()
            .map(|id| resource("library-songs", id))
            .collect(),
            _ => Vec::new(),
        };
        let Some(data) = listed.chunks(PAGE).nth(page(asked)) else {
            return error(404);
        };
        let onward = (page(asked) + 1) * PAGE;
        let next = (onward < listed.len()).then(|| format!("{}?offset={onward}", asked.path));
        SimulatedReply::json(
            200,
            &json!({ "data": data, "next": next, "meta": { "total": 5 } }),
        )
    }
}
