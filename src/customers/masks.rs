//! Hides the columns of a view that come from a source which the reader may not see.
//!
//! A location may be visible without its inventory, as when a district's schools share one MDM. Its
//! reader then gets the reason and the date of each licence to take back, and nothing else from that
//! inventory.

const EVIDENCE_COLUMNS: &str = "source serial_number verdict listed_in once_listed_in enrolled \
    last_seen_at assigned_at last_sign_at silent_after released_at kept_until kept_note \
    other_inventories";
const SIGNS_COLUMNS: &str = "source serial_number listed_in once_listed_in enrolled \
    has_undated_record last_seen_at assigned_at last_sign_at silent_after read_at is_fresh \
    incomplete is_read_since_first_load";
const RECLAIMABLE_COLUMNS: &str = "source adam_id pricing_param name serial_number client_user_id \
    reason last_seen_at price price_text storefront device_name user_name mdm_id reason_text";
const OVERVIEW_COLUMNS: &str = "source serial_number model product_family order_number ordered_at \
    added_at server_name enrolment warranty covered_until checked_at licenses renews warranty_ends";

/// Builds the queries for one set of visible sources. In their SQL, `r` is the row of the view.
pub struct Masks<'a> {
    /// An SQL expression of type `text[]`, which has the names of the visible sources.
    pub sources: &'a str,
}

impl Masks<'_> {
    /// Returns something to put after `FROM` that has the columns of `relation`. The caller must still
    /// filter its rows by `source`.
    pub fn apply_to(&self, relation: &str) -> String {
        let select = |columns: &str, mask: &dyn Fn(&str) -> Option<String>| {
            let column = |name| match mask(name) {
                Some(masked) => format!("{masked} AS {name}"),
                None => format!("r.{name}"),
            };
            let columns: Vec<String> = columns.split_whitespace().map(column).collect();
            format!("(SELECT {} FROM {relation} r)", columns.join(", "))
        };
        match relation {
            "vpp.reclaimable_licenses" => select(RECLAIMABLE_COLUMNS, &|it| self.reclaimable(it)),
            "vpp.device_evidence" => select(EVIDENCE_COLUMNS, &|it| self.evidence(it)),
            "vpp.device_signs" => select(SIGNS_COLUMNS, &|it| self.evidence(it)),
            "mirror.device_verdicts" => select(
                &format!("{EVIDENCE_COLUMNS} is_shortlisted lacks_keep_list"),
                &|it| self.verdicts(it),
            ),
            "business.device_overview" => select(OVERVIEW_COLUMNS, &|it| self.overview(it)),
            "business.unenrolled_devices" => {
                format!(
                    "(SELECT * FROM {relation} r WHERE {})",
                    self.sees_inventories()
                )
            }
            // After a reset, the name may go to another customer's location. So the history is hidden
            // until the next sync has shown whose it is.
            "vpp.assignment_history" | "vpp.daily_usage" | "mirror.changes" => {
                let is_own = self.is_where("(location_id IS NOT NULL OR history_location IS NULL)");
                format!(
                    "(SELECT * FROM {relation} r WHERE CASE WHEN {is_own} THEN true ELSE false END)"
                )
            }
            _ => relation.to_owned(),
        }
    }

    fn reclaimable(&self, column: &str) -> Option<String> {
        let is_from_inventory = matches!(column, "device_name" | "user_name" | "mdm_id");
        is_from_inventory.then(|| {
            format!(
                "CASE WHEN r.reason = 'user_retired' OR {} THEN r.{column} END",
                self.sees_inventories()
            )
        })
    }

    fn evidence(&self, column: &str) -> Option<String> {
        let sources = self.sources;
        let sees_inventories = self.sees_inventories();
        Some(match column {
            "listed_in" | "once_listed_in" | "incomplete" => {
                format!("CASE WHEN {sees_inventories} THEN r.{column} ELSE '{{}}' END")
            }
            "enrolled" | "has_undated_record" | "last_seen_at" => {
                format!("CASE WHEN {sees_inventories} THEN r.{column} END")
            }
            "released_at" => {
                let organisation = "settings ->> 'organisation'";
                let sees_organisation = self.is_where(&format!("{organisation} = ANY ({sources})"));
                format!("CASE WHEN {sees_organisation} THEN r.released_at END")
            }
            // A licence from any location counts as activity, also from another customer's.
            "assigned_at" => format!(
                "(SELECT max(a.assigned_at) FROM vpp.latest_assignments a
                  WHERE a.serial_key = inventory.serial_key(r.serial_number)
                    AND a.source = ANY ({sources}))"
            ),
            "last_sign_at" => "NULL::timestamptz".to_owned(),
            "other_inventories" => format!(
                "ARRAY(SELECT other FROM unnest(r.other_inventories) other WHERE other = ANY ({sources}))"
            ),
            "verdict" => format!(
                "CASE WHEN r.verdict = 'in_other_inventory' AND NOT r.other_inventories <@ {sources}
                      THEN 'recent_sign' ELSE r.verdict END"
            ),
            _ => return None,
        })
    }

    fn verdicts(&self, column: &str) -> Option<String> {
        if column != "last_seen_at" {
            return self.evidence(column);
        }
        Some(format!(
            "CASE WHEN {} OR starts_with(r.verdict, 'device_') THEN r.last_seen_at END",
            self.sees_inventories()
        ))
    }

    fn overview(&self, column: &str) -> Option<String> {
        Some(match column {
            "enrolment" => format!(
                "CASE WHEN {} THEN r.enrolment ELSE 'unknown' END",
                self.sees_inventories()
            ),
            "licenses" => format!(
                "(SELECT count(*)
                  FROM (SELECT a.source FROM vpp.assignments a
                        WHERE a.serial_number = ANY (ARRAY[r.serial_number, upper(r.serial_number), lower(r.serial_number)])
                        OFFSET 0) a
                  WHERE a.source = ANY ({}))",
                self.sources
            ),
            _ => return None,
        })
    }

    /// Returns the condition that every inventory which the row's source names is visible.
    fn sees_inventories(&self) -> String {
        let sources = self.sources;
        self.is_where(&format!(
            "coalesce(settings -> 'inventories', '[]') <@ to_jsonb({sources})"
        ))
    }

    /// Returns the condition that the row's source meets `condition` in `mirror.sources`. Postgres
    /// runs the subquery once, and not for each row.
    fn is_where(&self, condition: &str) -> String {
        format!(
            "r.source = ANY (ARRAY(SELECT s.source FROM mirror.sources s
                                   WHERE s.source = ANY ({}) AND {condition}))",
            self.sources
        )
    }
}
