//! Random changes and random faults, from a seed.

use super::organisation::user;
use super::{Answer, Interference, Organisation};
use fastrand::Rng;

impl Organisation {
    /// One change of the kind that an MDM makes all day.
    pub fn churn(&mut self, random: &mut Rng) {
        if self.school_churn(random) {
            return;
        }
        let (assignments, users) = (self.assignments.len(), self.users.len());
        match random.u8(..10) {
            0..4 if assignments > 0 => drop(self.revoke(random.usize(..assignments))),
            4 if users > 0 => self.advance_user(random.usize(..users)),
            5 => {
                self.holders += 1;
                self.add_user(user(self.holders));
            }
            _ => {
                if let Some(adam_id) = random
                    .choice(&self.assets)
                    .map(|asset| asset.adam_id.clone())
                {
                    self.assign_new_device(&adam_id, random.usize(..=assignments));
                }
            }
        }
    }

    /// Invited, then associated, then retired, then invited again as a new row of the same id.
    fn advance_user(&mut self, position: usize) {
        let before = self.users[position].record.clone();
        let is_active = |status| matches!(status, "Registered" | "Associated");
        if is_active(before.status) {
            let user = self.edit_user(position);
            user.status = if before.status == "Registered" {
                "Associated"
            } else {
                "Retired"
            };
            user.invite_code = None;
            user.id_hash
                .get_or_insert_with(|| format!("hash-{position}"));
        } else if !self
            .users()
            .any(|user| user.client_user_id == before.client_user_id && is_active(user.status))
        {
            let invite_code = Some(format!("invite-code-again-{position}"));
            self.add_user(super::User {
                status: "Registered",
                id_hash: None,
                invite_code,
                ..before
            });
        }
    }
}

impl Interference {
    /// One of the faults that a retry gets past.
    pub fn passing(random: &mut Rng) -> Self {
        match random.u8(..8) {
            0 => Self::Reset,
            1 => Self::CutBody,
            2 => Self::Reply(Answer::raw(200, "{}")),
            3 => Self::Reply(Answer::raw(502, "<html><body>Bad Gateway</body></html>")),
            4 => Self::Reply(Answer::raw(
                200,
                "<html><body>Please sign in to the network</body></html>",
            )),
            5 => Self::Reply(Answer::apple_error(200, 9603)),
            6 => Self::Reply(Answer::apple_error(500, 9603)),
            _ => Self::Reply(Answer::apple_error(429, 9646)),
        }
    }
}
