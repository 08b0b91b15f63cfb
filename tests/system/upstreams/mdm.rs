//! An MDM's inventory, for any recipe.

use crate::support::*;

/// Each path's first page. Later ones are empty.
pub struct Mdm(pub Vec<(&'static str, Value)>);

impl SimulatedApi for Mdm {
    fn answer(&mut self, asked: &ReceivedRequest) -> SimulatedReply {
        if asked.method == "POST" {
            return SimulatedReply::json(
                200,
                &json!({ "access_token": "granted", "expires_in": 60 }),
            );
        }
        let Some((_, page)) = self.0.iter().find(|(path, _)| *path == asked.path) else {
            return SimulatedReply::raw(404, "");
        };
        match (asked.param("after"), asked.param("offset")) {
            (Some(_), _) => SimulatedReply::json(200, &json!({ "hosts": [] })),
            (_, Some(offset)) if offset != "0" => SimulatedReply::json(200, &json!([])),
            _ => SimulatedReply::json(200, page),
        }
    }
}

pub fn section(server: &Loopback<Mdm>, recipe: &str) -> String {
    let oauth = format!(
        "client_id = 'me'\nclient_secret = 'mine'\ntoken_url = '{}/token'",
        server.origin()
    );
    let username = if recipe == "jamf_school" {
        "username = '1'"
    } else {
        ""
    };
    source(
        "mdm",
        &format!(
            "kind = 'rest'\nrecipe = '{recipe}'\nbase_url = '{}'\ntoken = 'key'\n{username}\n{oauth}\nretry_for = '0s'",
            server.origin()
        ),
    )
}
