//! The choices that a seed makes for a model server: how it pages, sorts and ends a listing, and
//! which paging defects it has.

use fastrand::Rng;

/// Only a listing with pages of this size grows to 1,000 rows, where a result window can cut it.
pub const LARGE_PAGE_SIZE: usize = 250;

/// How a request names the page that it wants.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Style {
    Page,
    Offset,
    /// Each page has a link to the next page, with an offset in it.
    Link,
    /// Each page has a cursor, which is its last row's value in the sort order.
    Cursor,
    /// The client sends the key of the last row that it has.
    After,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Sort {
    ById,
    NewestFirst,
    ByChange,
    LatestChangeFirst,
}

/// What the server returns for a page past the end.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Ending {
    Empty,
    Status(u16),
    LastPageAgain,
}

/// The state of the source's `confirm` setting, which looks up one record by its key.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Confirm {
    Undeclared,
    Works,
    /// The declared path is wrong, so every record seems to be gone.
    WrongPath,
}

/// The properties of a server and of its declaration that stay the same throughout a history.
#[derive(Debug, Clone, Copy)]
pub struct ServerBehaviour {
    pub style: Style,
    pub sort: Sort,
    pub page_size: usize,
    pub ending: Ending,
    pub confirm: Confirm,
    pub has_total: bool,
    pub has_more_flag: bool,
    /// Whether the last page has a null pointer. Otherwise it has no pointer at all.
    pub ends_with_null: bool,
    pub has_tombstones: bool,
    pub is_declared_keyset: bool,
    /// Whether each record has a field that differs in every reply while the server is busy.
    pub has_volatile_field: bool,
    /// Whether the source declares that a 404 means an empty page.
    pub is_404_declared_empty: bool,
    /// Whether even the last page has a pointer, which leads to a 404.
    pub last_page_has_pointer: bool,
}

/// A way in which the server's paging goes wrong during one run.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum PagingDefect {
    /// The stated total is capped at this number.
    TotalStopsAt(usize),
    /// A page that would reach past this many rows is rejected with the status.
    Window { rows: usize, status: u16 },
    /// The rows at the places `from..to` are left out of their pages.
    Gap { from: usize, to: usize },
    /// The page at this index is a 404.
    Hole(usize),
    /// From the page at this index on, no page has a pointer to the next.
    PointerDropped(usize),
    /// The pointer to the next page is not in its declared place.
    PointerMisplaced,
    /// Every request gets the first page.
    ParameterIgnored,
    /// Every request that has the paging parameter gets this status.
    ParameterRejected(u16),
    /// Each pair of neighbouring records shares one key.
    SharedKeys,
}

impl Style {
    pub fn is_numbered(self) -> bool {
        matches!(self, Self::Page | Self::Offset)
    }

    /// Returns whether each page carries a pointer to the next page.
    pub fn has_pointers(self) -> bool {
        matches!(self, Self::Link | Self::Cursor)
    }
}

impl ServerBehaviour {
    pub fn is_keyset(self) -> bool {
        self.is_declared_keyset || self.style == Style::After
    }

    pub fn random(random: &mut Rng) -> Self {
        let style = random
            .choice([
                Style::Page,
                Style::Offset,
                Style::Link,
                Style::Cursor,
                Style::After,
            ])
            .unwrap();
        let sorts = [
            Sort::ById,
            Sort::NewestFirst,
            Sort::ByChange,
            Sort::LatestChangeFirst,
        ];
        // Paging by key needs an order by id, which the first two sorts are.
        let sort = sorts[random.usize(..if style == Style::After { 2 } else { 4 })];
        let is_sorted_by_id = matches!(sort, Sort::ById | Sort::NewestFirst);
        let rejection = Ending::Status(random.choice([400, 404, 416, 422]).unwrap());
        let endings = [
            Ending::Empty,
            Ending::Empty,
            rejection,
            Ending::LastPageAgain,
        ];
        // Only numbered pages can end with the last page again.
        let possible_endings = if style.is_numbered() { 4 } else { 3 };

        let mut behaviour = ServerBehaviour {
            style,
            sort,
            page_size: if random.u8(..100) == 0 {
                LARGE_PAGE_SIZE
            } else {
                random.usize(2..6)
            },
            ending: endings[random.usize(..possible_endings)],
            confirm: random
                .choice([
                    Confirm::Undeclared,
                    Confirm::Undeclared,
                    Confirm::Works,
                    Confirm::WrongPath,
                ])
                .unwrap(),
            has_total: random.u8(..3) == 0,
            has_more_flag: random.u8(..6) == 0,
            ends_with_null: random.bool(),
            has_tombstones: random.u8(..5) == 0,
            is_declared_keyset: style == Style::Cursor && is_sorted_by_id && random.bool(),
            has_volatile_field: random.u8(..10) == 0,
            is_404_declared_empty: random.u8(..4) == 0,
            last_page_has_pointer: false,
        };

        let ends_by_pointer = style.has_pointers() && !behaviour.has_more_flag;
        if behaviour.is_404_declared_empty && ends_by_pointer && random.bool() {
            behaviour.last_page_has_pointer = true;
            behaviour.ending = Ending::Status(404);
        }
        behaviour
    }
}

/// Chooses a defect, or none, that the pager must survive without a previous traversal.
pub fn random_visible_defect(random: &mut Rng, behaviour: ServerBehaviour) -> Option<PagingDefect> {
    let size = behaviour.page_size;
    let from = random.usize(..size * 4);
    let choice = random.u8(..12);
    if size == LARGE_PAGE_SIZE {
        return Some(PagingDefect::Window {
            rows: 1000,
            status: random.choice([400, 422]).unwrap(),
        });
    }

    match choice {
        0 | 1 => Some(PagingDefect::TotalStopsAt(size * random.usize(1..4))),
        2 if behaviour.style.has_pointers() => Some(PagingDefect::PointerMisplaced),
        3 if behaviour.style != Style::After => Some(PagingDefect::Gap {
            from,
            to: from + random.usize(1..=size),
        }),
        4 | 5 if behaviour.style == Style::After => Some(PagingDefect::ParameterRejected(
            random.choice([400, 404, 422]).unwrap(),
        )),
        _ => None,
    }
}

/// Chooses a defect, or none, for a listing of `pages` pages whose previous traversal was complete.
pub fn random_hidden_defect(
    random: &mut Rng,
    behaviour: ServerBehaviour,
    pages: usize,
) -> Option<PagingDefect> {
    let size = behaviour.page_size;
    let style = behaviour.style;
    let index = random.usize(1..pages - 1);
    // The pager knows how a listing ends only if it has requested a page past the end.
    let is_known_to_end_empty = behaviour.ending == Ending::Empty && !behaviour.has_more_flag;
    let would_show_early_end =
        behaviour.has_total || behaviour.has_more_flag || is_known_to_end_empty;

    match random.u8(..7) {
        0 => Some(PagingDefect::Gap {
            from: index * size,
            to: random.usize(index + 1..pages) * size,
        }),
        1 => Some(PagingDefect::Hole(index)),
        2 if style.has_pointers() && !behaviour.has_more_flag => {
            Some(PagingDefect::PointerDropped(index - 1))
        }
        3 if would_show_early_end => Some(PagingDefect::Window {
            rows: index * size,
            status: 400,
        }),
        4 if style.is_numbered() && would_show_early_end => Some(PagingDefect::ParameterIgnored),
        5 if (style.is_numbered() || style == Style::Link) && !behaviour.has_tombstones => {
            Some(PagingDefect::SharedKeys)
        }
        6 if style.has_pointers() && !behaviour.last_page_has_pointer => {
            Some(PagingDefect::Hole(pages - 1))
        }
        _ => None,
    }
}
