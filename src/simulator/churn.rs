//! Random changes and random faults, drawn from a seeded generator so that they can be repeated.

use super::organisation::made_up_user;
use super::{InjectedFault, Organisation, SimulatedReply};
use fastrand::Rng;

impl Organisation {
    /// Makes one random change, of the kind that an MDM makes all day.
    pub fn churn(&mut self, random: &mut Rng) {
        if self.school_churn(random) {
            return;
        }

        let assignments = self.assignments.len();
        let users = self.users.len();
        match random.u8(..10) {
            0..4 if assignments > 0 => {
                self.revoke(random.usize(..assignments));
            }
            4 if users > 0 => self.advance_user(random.usize(..users)),
            5 => {
                self.last_holder_index += 1;
                self.add_user(made_up_user(self.last_holder_index));
            }
            _ => {
                if let Some(asset) = random.choice(&self.assets) {
                    let adam_id = asset.adam_id.clone();
                    self.assign_new_device(&adam_id, random.usize(..=assignments));
                }
            }
        }
    }

    /// Moves a user to the next stage: from invited (`Registered`) to associated, and then to
    /// retired. A retired user is invited again, as a new row with the same id.
    fn advance_user(&mut self, position: usize) {
        let before = self.users[position].record.clone();
        if before.is_active() {
            let user = self.edit_user(position);
            user.status = if before.status == "Registered" {
                "Associated"
            } else {
                "Retired"
            };
            user.invite_code = None;
            user.id_hash
                .get_or_insert_with(|| format!("hash-{position}"));
            return;
        }

        let has_active_row = self
            .users()
            .any(|user| user.client_user_id == before.client_user_id && user.is_active());
        if !has_active_row {
            self.add_user(super::User {
                status: "Registered",
                id_hash: None,
                invite_code: Some(format!("invite-code-again-{position}")),
                ..before
            });
        }
    }
}

impl InjectedFault {
    /// Returns a random fault of a kind that the client overcomes by retrying.
    pub fn random_transient(random: &mut Rng) -> Self {
        match random.u8(..8) {
            0 => Self::Reset,
            1 => Self::CutBody,
            2 => Self::Reply(SimulatedReply::raw(200, "{}")),
            3 => Self::Reply(SimulatedReply::raw(
                502,
                "<html><body>Bad Gateway</body></html>",
            )),
            4 => Self::Reply(SimulatedReply::raw(
                200,
                "<html><body>Please sign in to the network</body></html>",
            )),
            5 => Self::Reply(SimulatedReply::apple_error(200, 9603)),
            6 => Self::Reply(SimulatedReply::apple_error(500, 9603)),
            _ => Self::Reply(SimulatedReply::apple_error(429, 9646)),
        }
    }
}
