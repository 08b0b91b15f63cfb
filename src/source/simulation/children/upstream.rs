//! A model of an API with parents, children and grandchildren. Each parent's listing of children is
//! a separate model server.
//!
//! A record's id is its path, such as `3`, `3/1` or `3/1/2`. No id is ever used again. So if
//! upstream has a mirrored row, that row has existed ever since it was mirrored.

use crate::source::simulation::behaviour::{PagingDefect, ServerBehaviour, Style};
use crate::source::simulation::server::ModelServer;
use fastrand::Rng;
use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

/// Maps each record's id to its revision.
pub type Records = BTreeMap<String, u64>;

/// Each account has the same parents but different children. The children's ids are this much
/// higher than in the account before.
const IDS_PER_ACCOUNT: u64 = 500;

/// What goes wrong for one parent's listing.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ParentFault {
    Forbidden,
    Unavailable,
    NotFound,
    /// The listing has a record that the store rejects.
    Unstorable,
}

pub struct ModelApi {
    pub random: Rng,
    pub parents: Records,
    /// The parents that lack a value which the request for children needs, and so have no children.
    pub without_value: BTreeSet<String>,
    pub faults: BTreeMap<String, ParentFault>,
    pub is_down: bool,
    /// Whether the server rejects the paging parameter `after`, for every parent.
    pub rejects_after: bool,
    /// The page at this index in each listing is a 404, if the listing is paged by pointers.
    pub missing_page: Option<usize>,
    /// The chance, in percent, that a listing is written to before a request for one of its pages.
    pub percent_with_write: u8,
    pub account: u64,
    /// The behaviour of the children's listings, and then that of the grandchildren's listings.
    pub behaviour: [ServerBehaviour; 2],
    /// The listing of each parent's children, by the parent's id.
    listings: BTreeMap<String, Rc<RefCell<ModelServer>>>,
    revision: u64,
}

pub fn level_of(id: &str) -> usize {
    id.matches('/').count()
}

impl ModelApi {
    pub fn new(mut random: Rng) -> Self {
        let behaviour = [(); 2].map(|()| ServerBehaviour {
            page_size: random.usize(2..4),
            ..ServerBehaviour::random(&mut random)
        });
        let mut upstream = Self {
            parents: Records::new(),
            without_value: BTreeSet::new(),
            faults: BTreeMap::new(),
            is_down: false,
            rejects_after: false,
            missing_page: None,
            percent_with_write: 0,
            account: 0,
            behaviour,
            listings: BTreeMap::new(),
            revision: 0,
            random,
        };
        (0..upstream.random.usize(..9)).for_each(|_| upstream.add_parent());
        upstream
    }

    pub fn add_parent(&mut self) {
        self.revision += 1;
        self.parents
            .insert(self.revision.to_string(), self.revision);
    }

    pub fn change_account(&mut self) {
        self.account += 1;
        self.listings.clear();
    }

    /// Returns whether the record exists, and can be reached through its ancestors.
    pub fn has(&self, id: &str) -> bool {
        let Some((parent, own)) = id.rsplit_once('/') else {
            return self.parents.contains_key(id);
        };
        let is_listed = |server: &Rc<RefCell<ModelServer>>| {
            server.borrow().live().any(|row| Ok(row.id) == own.parse())
        };
        self.has(parent)
            && !self.without_value.contains(parent)
            && self.listings.get(parent).is_some_and(is_listed)
    }

    /// Returns the listing of a parent's children, and creates it on first use.
    pub fn listing(&mut self, parent: &str) -> Rc<RefCell<ModelServer>> {
        let behaviour = self.behaviour[level_of(parent)];
        let random = &mut self.random;
        let new = || {
            let max_rows = if level_of(parent) == 0 && random.u8(..3) == 0 {
                3 * behaviour.page_size
            } else {
                2
            };
            let rows = random.usize(..=max_rows);
            let first_revision = self.account * IDS_PER_ACCOUNT;
            let server = ModelServer::with(behaviour, random.fork(), first_revision, rows);
            Rc::new(RefCell::new(server))
        };
        self.listings
            .entry(parent.to_owned())
            .or_insert_with(new)
            .clone()
    }

    pub fn paging_defect(&self, parent: &str) -> Option<PagingDefect> {
        let behaviour = self.behaviour[level_of(parent)];
        match behaviour.style {
            Style::After => self
                .rejects_after
                .then_some(PagingDefect::ParameterRejected(400)),
            Style::Link | Style::Cursor if !behaviour.last_page_has_pointer => {
                self.missing_page.map(PagingDefect::Hole)
            }
            _ => None,
        }
    }

    /// Returns all the live records at one level.
    pub fn records(&mut self, level: usize) -> Records {
        if level == 0 {
            return self.parents.clone();
        }
        let mut records = Records::new();
        for parent in self.records(level - 1).into_keys() {
            if !self.without_value.contains(&parent) {
                let listing = self.listing(&parent);
                records.extend(
                    listing
                        .borrow()
                        .live()
                        .map(|row| (format!("{parent}/{}", row.id), row.revision)),
                );
            }
        }
        records
    }

    pub fn count_parents_with_value(&self) -> usize {
        let ids = self.parents.keys();
        ids.filter(|id| !self.without_value.contains(*id)).count()
    }

    pub fn any_parent(&mut self) -> Option<String> {
        self.random.choice(self.parents.keys()).cloned()
    }

    pub fn touch(&mut self, parent: &str) {
        self.revision += 1;
        self.parents.insert(parent.to_owned(), self.revision);
    }

    /// Makes one random write to the parents or to the listings.
    pub fn write(&mut self) {
        let Some(parent) = self.any_parent() else {
            return self.add_parent();
        };
        match self.random.u8(..20) {
            0..3 if self.parents.len() < 14 => self.add_parent(),
            0..6 => drop(self.parents.remove(&parent)),
            6..12 => {
                self.touch(&parent);
                self.listing(&parent).borrow_mut().write();
            }
            // A child can change while its parent stays the same.
            12..18 => {
                if let Some(listing) = self.random.choice(self.listings.values()) {
                    listing.borrow_mut().write();
                }
            }
            // Some parents must keep their value, because otherwise every run would fail.
            18 if self.count_parents_with_value() > 3 => {
                self.touch(&parent);
                self.without_value.insert(parent);
            }
            _ => self.empty_every_listing(),
        }
    }

    fn empty_every_listing(&self) {
        for listing in self.listings.values() {
            let mut server = listing.borrow_mut();
            for at in (0..server.rows.len()).rev() {
                server.remove(at);
            }
        }
    }

    pub fn choose_faults(&mut self) {
        self.faults.clear();
        for _ in 0..self.random.choice([0, 0, 1, 3, 8]).unwrap() {
            let listed_parent = self.random.choice(self.listings.keys()).cloned();
            let Some(id) = listed_parent.or_else(|| self.any_parent()) else {
                return;
            };
            let behaviour = self.behaviour[level_of(&id)];
            let fault = match self.random.u8(..7) {
                0 => ParentFault::Forbidden,
                1 if !behaviour.is_404_declared_empty => ParentFault::NotFound,
                2 => ParentFault::Unstorable,
                _ => ParentFault::Unavailable,
            };
            self.faults.insert(id, fault);
        }
    }
}
