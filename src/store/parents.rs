//! Which parents' children are due, and what became of those that were asked for.

use super::{FencingToken, RunStart, Store, StoreError};
use crate::table::{Lineage, ParentRow, Renewal, Table};
use sqlx::{AssertSqlSafe, PgConnection};

/// An endpoint with a parent.
#[derive(Clone, Copy)]
pub struct Family<'a> {
    pub token: &'a FencingToken,
    pub endpoint: &'a str,
    pub table: &'a Table,
    pub lineage: &'a Lineage,
    pub parent_endpoint: &'a str,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum ParentOutcome {
    Read,
    Emptied,
    /// A 404, as when the parent has just gone.
    Missing,
    Unproved,
    /// A fault that may pass, after a few tries.
    Faltered,
    Failed,
}

#[derive(Clone, Copy)]
pub enum Which<'a> {
    /// Those that this run has not asked for: new, changed, in trouble, due by their age, or last asked for
    /// by a run before the one that began the `round`.
    Due { run: &'a RunStart, round: i64 },
    /// Those that this run has left so.
    Left(&'a RunStart, ParentOutcome),
    /// All, in the order of their ids.
    After(&'a str),
}

#[derive(sqlx::FromRow)]
pub struct DueParent {
    pub id: String,
    values: Vec<Option<String>>,
    pub digest: i64,
    pub rows: i64,
    pub was_read: bool,
    /// It had a 404 before, and its own listing has had it since.
    pub was_missing: bool,
    pub reach: Option<String>,
}

/// The parents that were asked for.
#[derive(Default)]
pub struct Parents {
    pub rows: Vec<DueParent>,
    /// With those beyond the limit.
    pub wanted: i64,
    pub all: i64,
}

pub struct Asked {
    pub id: String,
    pub outcome: ParentOutcome,
    pub error: Option<String>,
    pub digest: i64,
    pub reach: Option<String>,
}

/// The parents that are left in trouble.
#[derive(Default, sqlx::FromRow)]
pub struct Troubles {
    pub failed: i64,
    pub first_failed: Vec<String>,
    pub error: Option<String>,
    pub unproved: i64,
    /// Every parent is, as with a wrong path.
    pub are_all_missing: bool,
    pub emptied_rows: i64,
    pub is_parent_loaded: bool,
}

impl DueParent {
    pub fn row(&self) -> ParentRow {
        ParentRow {
            id: self.id.clone(),
            values: self.values.clone(),
        }
    }
}

impl Family<'_> {
    /// As `p`, with `id`.
    fn parents(&self) -> String {
        let Lineage {
            parent,
            parent_column,
            ..
        } = self.lineage;
        format!(
            "(SELECT {parent_column} AS id, {} AS json FROM {} WHERE {}) p",
            parent.rest.column(),
            parent.name,
            parent.own_rows()
        )
    }

    /// `FROM` and `WHERE` for the children of the parent with this id.
    fn children(&self, id: &str) -> String {
        format!(
            "FROM {} WHERE {} AND {} = {id}",
            self.table.name,
            self.table.own_rows(),
            self.lineage.column
        )
    }

    fn tables(&self) -> String {
        format!("{}, {}", self.table.name, self.lineage.parent.name)
    }
}

impl Store {
    /// New ones first, then changed ones, then the oldest. Those in trouble come last, so as to hold up no other.
    pub async fn parents(
        &self,
        family: Family<'_>,
        which: Which<'_>,
        limit: i64,
    ) -> Result<Parents, StoreError> {
        let digest = if family.lineage.renewal.is_by_age() {
            "0::bigint"
        } else {
            "jsonb_hash_extended(p.json, 0)"
        };
        let is_listed_since = "coalesce(a.asked_at < (SELECT last_full_success_at FROM mirror.endpoints WHERE source = $1 AND endpoint = $3), false)";
        let by_need = "coalesce(a.outcome NOT IN ('read', 'emptied'), false), a.asked_at IS NOT NULL, a.digest = p.digest, a.asked_at, p.id";
        let (condition, order, after) = match which {
            Which::Due { run, round } => {
                let is_due = format!(
                    "a.outcome IS NULL OR (a.asked_by <> {} AND (a.asked_by < {round} OR a.digest <> p.digest OR a.due_at <= now()
                         OR CASE a.outcome WHEN 'read' THEN {} WHEN 'missing' THEN {is_listed_since} ELSE true END))",
                    run.id,
                    family.lineage.renewal == Renewal::EveryRun
                );
                (is_due, by_need, "")
            }
            Which::Left(run, outcome) => (
                format!(
                    "a.asked_by = {} AND a.outcome = '{}'",
                    run.id,
                    <&str>::from(outcome)
                ),
                by_need,
                "",
            ),
            Which::After(id) => ("p.id > $5".to_owned(), "p.id", id),
        };
        let sql = format!(
            "WITH wanted AS (
                 SELECT p.id, p.digest, a.read_at IS NOT NULL AS was_read, a.reach, count(*) OVER () AS wanted,
                        coalesce(a.outcome = 'missing' AND {is_listed_since} OR a.outcome = 'failed', false) AS was_missing,
                        row_number() OVER (ORDER BY {order}) AS place
                 FROM (SELECT id, {digest} AS digest FROM {parents}) p
                 LEFT JOIN (SELECT * FROM mirror.asked_parents WHERE source = $1 AND endpoint = $2) a ON a.parent_id = p.id
                 WHERE {condition} ORDER BY place LIMIT {limit})
             SELECT w.*, (SELECT count(*) {}) AS rows, (SELECT count(*) FROM {parents}) AS all,
                    (SELECT ARRAY(SELECT CASE WHEN jsonb_typeof(value) NOT IN ('object', 'array') THEN value #>> '{{}}' END
                                  FROM jsonb_array_elements($4) WITH ORDINALITY paths (path, n),
                                       LATERAL (SELECT p.json #> ARRAY(SELECT jsonb_array_elements_text(path))) found (value)
                                  ORDER BY n)
                     FROM {parents} WHERE p.id = w.id) AS values
             FROM wanted w ORDER BY place",
            family.children("w.id"),
            parents = family.parents(),
        );
        let mut transaction = self.begin_reading(family.token, &family.tables()).await?;
        let query = sqlx::query(AssertSqlSafe(sql))
            .persistent(false)
            .bind(&*family.token.source)
            .bind(family.endpoint);
        let query = query
            .bind(family.parent_endpoint)
            .bind(sqlx::types::Json(&family.lineage.paths))
            .bind(after);
        let rows = query.fetch_all(transaction.connection()).await?;
        transaction.commit().await?;
        let number = |name| {
            rows.first()
                .map_or(Ok(0), |row| sqlx::Row::try_get(row, name))
        };
        Ok(Parents {
            wanted: number("wanted")?,
            all: number("all")?,
            rows: rows
                .iter()
                .map(sqlx::FromRow::from_row)
                .collect::<Result<_, _>>()?,
        })
    }

    /// Parents that have gone. With `by_rows` it also looks through the children, which takes longer.
    pub async fn gone_parents(
        &self,
        family: Family<'_>,
        by_rows: bool,
        limit: i64,
    ) -> Result<Vec<String>, StoreError> {
        let (table, column) = (family.table, family.lineage.column);
        let sql = format!(
            "SELECT parent_id FROM mirror.asked_parents WHERE source = $1 AND endpoint = $2
             UNION SELECT {column} FROM {} WHERE {} AND {column} IS NOT NULL AND {by_rows}
             EXCEPT SELECT id FROM {} LIMIT {limit}",
            table.name,
            table.own_rows(),
            family.parents()
        );
        let mut transaction = self.begin_reading(family.token, &family.tables()).await?;
        let query = sqlx::query_scalar(AssertSqlSafe(sql))
            .bind(&*family.token.source)
            .bind(family.endpoint);
        let ids = query.fetch_all(transaction.connection()).await?;
        transaction.commit().await?;
        Ok(ids)
    }

    /// The keys of rows from before the endpoint had a parent.
    pub async fn rows_without_parent(
        &self,
        family: Family<'_>,
        limit: i64,
    ) -> Result<Vec<Vec<String>>, StoreError> {
        let (table, keys) = (
            family.table,
            family.table.key_names().collect::<Vec<_>>().join(", "),
        );
        let sql = format!(
            "SELECT ARRAY[{keys}] FROM {} WHERE {} AND {} IS NULL LIMIT {limit}",
            table.name,
            table.own_rows(),
            family.lineage.column
        );
        Ok(self
            .read_mirrored(family.token, table, sql)
            .await?
            .into_iter()
            .map(|(key,)| key)
            .collect())
    }

    pub async fn troubles(&self, family: Family<'_>) -> Result<Troubles, StoreError> {
        let sql = format!(
            "WITH asked AS NOT MATERIALIZED (SELECT * FROM mirror.asked_parents WHERE source = $1 AND endpoint = $2),
                  failed AS (SELECT * FROM asked WHERE outcome IN ('failed', 'faltered'))
             SELECT (SELECT count(*) FROM failed) AS failed, ARRAY(SELECT parent_id FROM failed ORDER BY 1 LIMIT 3) AS first_failed,
                    (SELECT error FROM failed ORDER BY parent_id LIMIT 1) AS error,
                    count(*) FILTER (WHERE outcome = 'unproved') AS unproved,
                    coalesce(bool_and(outcome = 'missing' AND read_at IS NULL), false) AS are_all_missing,
                    coalesce(sum(CASE WHEN outcome = 'emptied' THEN (SELECT count(*) {}) END), 0)::bigint AS emptied_rows,
                    EXISTS (SELECT FROM mirror.checkpoints WHERE source = $1 AND endpoint = $3) AS is_parent_loaded
             FROM asked",
            family.children("asked.parent_id")
        );
        let mut transaction = self.begin_reading(family.token, &family.table.name).await?;
        let query = sqlx::query_as(AssertSqlSafe(sql))
            .bind(&*family.token.source)
            .bind(family.endpoint);
        let troubles = query
            .bind(family.parent_endpoint)
            .fetch_one(transaction.connection())
            .await?;
        transaction.commit().await?;
        Ok(troubles)
    }
}

/// For a commit, once the children are written.
///
/// A renewal that did not come on its day gets a day of its own within the period, or else all that a
/// first load has read would come due together for ever.
pub(super) async fn save(
    connection: &mut PgConnection,
    family: Family<'_>,
    run: i64,
    asked: &[Asked],
    gone: &[String],
) -> Result<(), StoreError> {
    let due_at = match family.lineage.renewal {
        Renewal::WhenParentChanges | Renewal::EveryRun => "NULL::timestamptz".to_owned(),
        Renewal::ByAge { days, sooner_at: at } => format!(
            "least(now() + interval '1 day' * CASE WHEN now() - known.due_at BETWEEN '0' AND '2 days' THEN {days}
                                                  ELSE 1 + abs(hashtext(a.id) % 1000) / 1000.0 * ({days} - 1) END,
                   (SELECT min({at}) {} AND {at} > now()))",
            family.children("a.id COLLATE \"C\""),
        ),
    };
    let sql = format!(
        "WITH gone AS (DELETE FROM mirror.asked_parents WHERE source = $1 AND endpoint = $2 AND parent_id = ANY ($4))
         INSERT INTO mirror.asked_parents (source, endpoint, parent_id, outcome, error, asked_at, asked_by, digest, read_at, due_at, reach)
         SELECT $1, $2, a.id, a.outcome, a.error, now(), $3, a.digest,
                CASE WHEN a.outcome = 'read' THEN now() ELSE known.read_at END,
                CASE WHEN a.outcome = 'read' THEN {due_at} ELSE known.due_at END,
                CASE WHEN a.outcome = 'read' THEN a.reach ELSE known.reach END
         FROM unnest($5::text[], $6::text[], $7::text[], $8::bigint[], $9::text[]) a (id, outcome, error, digest, reach)
         LEFT JOIN LATERAL (SELECT * FROM mirror.asked_parents WHERE source = $1 AND endpoint = $2 AND parent_id = a.id OFFSET 0) known ON true
         ON CONFLICT (source, endpoint, parent_id) DO UPDATE
         SET (outcome, error, asked_at, asked_by, digest, read_at, due_at, reach)
           = (excluded.outcome, excluded.error, excluded.asked_at, excluded.asked_by, excluded.digest, excluded.read_at, excluded.due_at, excluded.reach)"
    );
    sqlx::query(AssertSqlSafe(sql))
        .persistent(false)
        .bind(&*family.token.source)
        .bind(family.endpoint)
        .bind(run)
        .bind(gone)
        .bind(asked.iter().map(|it| it.id.as_str()).collect::<Vec<_>>())
        .bind(
            asked
                .iter()
                .map(|it| it.outcome.into())
                .collect::<Vec<&str>>(),
        )
        .bind(
            asked
                .iter()
                .map(|it| it.error.as_deref())
                .collect::<Vec<_>>(),
        )
        .bind(asked.iter().map(|it| it.digest).collect::<Vec<_>>())
        .bind(
            asked
                .iter()
                .map(|it| it.reach.as_deref())
                .collect::<Vec<_>>(),
        )
        .execute(connection)
        .await?;
    Ok(())
}
