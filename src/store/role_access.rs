//! Keeps the schema `mirror_customer`, and the list of which Postgres role sees which source in it.

use super::locks::Lock;
use super::registration::{Registrant, has_daemon};
use super::{Store, StoreError};
use postgres_protocol::escape::escape_identifier;
use sqlx::{AssertSqlSafe, Executor, PgConnection, Postgres};
use xxhash_rust::xxh3::xxh3_64;

const SCHEMA: &str = "mirror_customer";

#[derive(Clone)]
pub struct RoleGrant {
    pub role: String,
    pub source: String,
}

pub struct RoleView {
    pub name: &'static str,
    pub query: String,
}

/// What `check` finds out about a reader's role.
#[derive(sqlx::FromRow)]
pub struct RoleReach {
    pub role: String,
    pub is_missing: bool,
    /// The role, or a member of it, that can read our other schemas.
    pub too_powerful: Option<String>,
}

impl Store {
    /// Returns whether any role has ever been given access.
    pub async fn has_role_access(&self) -> Result<bool, StoreError> {
        let sql =
            "SELECT to_regnamespace($1) IS NOT NULL OR EXISTS (SELECT FROM mirror.reader_roles)";
        Ok(sqlx::query_scalar(sql)
            .bind(SCHEMA)
            .fetch_one(&self.pool)
            .await?)
    }

    /// Makes `grants` the only access to `sources`. A command leaves the sources of a running daemon
    /// as they are.
    pub async fn set_role_sources(
        &self,
        sources: &[String],
        grants: &[RoleGrant],
        by: Registrant,
    ) -> Result<(), StoreError> {
        let sql = format!(
            "WITH own AS (
                 SELECT source FROM mirror.sources WHERE source = ANY ($1) AND ($4 OR NOT {})
             ), wanted AS (
                 SELECT DISTINCT role, source FROM unnest($2::text[], $3::text[]) given (role, source)
                 WHERE source IN (TABLE own)
             ), removed AS (
                 DELETE FROM mirror.reader_roles
                 WHERE source IN (TABLE own) AND (role, source) NOT IN (TABLE wanted)
             )
             INSERT INTO mirror.reader_roles (role, source) TABLE wanted ON CONFLICT DO NOTHING",
            has_daemon()
        );
        let mut transaction = self.begin_role_change().await?;
        sqlx::query(AssertSqlSafe(sql))
            .bind(sources)
            .bind(Vec::from_iter(grants.iter().map(|it| it.role.as_str())))
            .bind(Vec::from_iter(grants.iter().map(|it| it.source.as_str())))
            .bind(by == Registrant::Daemon)
            .execute(&mut *transaction)
            .await?;
        Ok(transaction.commit().await?)
    }

    /// Brings the views up to date, and lets exactly the listed roles read them. Returns the listed
    /// roles that do not exist. Without `may_create`, a missing schema stays missing.
    pub async fn offer_role_views(
        &self,
        views: &[RoleView],
        may_create: bool,
    ) -> Result<Vec<String>, StoreError> {
        let mut transaction = self.begin_role_change().await?;
        let has_schema: bool = sqlx::query_scalar("SELECT to_regnamespace($1) IS NOT NULL")
            .bind(SCHEMA)
            .fetch_one(&mut *transaction)
            .await?;
        if !has_schema && !may_create {
            return Ok(Vec::new());
        }
        if !has_schema {
            transaction
                .execute(AssertSqlSafe(format!("CREATE SCHEMA {SCHEMA}")))
                .await?;
        }
        for view in views {
            define_view(&mut transaction, view).await?;
        }
        grant_to_listed_roles(&mut transaction, views).await?;

        let missing = "SELECT role FROM mirror.reader_roles EXCEPT SELECT rolname FROM pg_roles";
        let missing = sqlx::query_scalar(missing)
            .fetch_all(&mut *transaction)
            .await?;
        transaction.commit().await?;
        Ok(missing)
    }

    /// Finds the `roles` that are missing, or that can read a table in one of the `schemas`.
    pub async fn role_reach(
        &self,
        roles: &[&str],
        schemas: &[&str],
    ) -> Result<Vec<RoleReach>, StoreError> {
        // A superuser counts as a member of every role, and this role may be one by having created it.
        let sql = "
            SELECT role, r.oid IS NULL AS is_missing,
                   (SELECT min(member.rolname::text) FROM pg_roles member
                    WHERE (member.oid = r.oid
                           OR (NOT member.rolsuper AND member.rolname <> current_user
                               AND pg_has_role(member.oid, r.oid, 'MEMBER')))
                      AND EXISTS (SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
                                  WHERE n.nspname = ANY ($2) AND c.relkind IN ('r', 'v', 'p')
                                    AND has_schema_privilege(member.oid, n.oid, 'USAGE')
                                    AND has_any_column_privilege(member.oid, c.oid, 'SELECT'))
                   ) AS too_powerful
            FROM unnest($1::text[]) role LEFT JOIN pg_roles r ON r.rolname = role";
        let query = sqlx::query_as(sql).bind(roles).bind(schemas);
        Ok(query.fetch_all(&self.pool).await?)
    }

    /// Postgres rejects two grants on one object at the same time, so processes take turns. A change
    /// gives way to a long query, because other readers would queue behind it.
    async fn begin_role_change(&self) -> Result<sqlx::Transaction<'static, Postgres>, StoreError> {
        let mut transaction = self.pool.begin().await?;
        let sql = format!(
            "SET LOCAL idle_in_transaction_session_timeout = '15s';
             SELECT pg_advisory_xact_lock({});
             SET LOCAL lock_timeout = '2s'",
            Lock::RoleAccess.key()
        );
        transaction.execute(AssertSqlSafe(sql)).await?;
        Ok(transaction)
    }
}

/// Creates or replaces the view, unless its comment shows that it has this query already.
async fn define_view(connection: &mut PgConnection, view: &RoleView) -> Result<(), StoreError> {
    let RoleView { name, query } = view;
    let comment = format!(
        "Only the sources of the current login. Version {:016x}.",
        xxh3_64(query.as_bytes())
    );
    let stored: Option<String> =
        sqlx::query_scalar("SELECT obj_description(to_regclass($1), 'pg_class')")
            .bind(format!("{SCHEMA}.{name}"))
            .fetch_one(&mut *connection)
            .await?;
    if stored.as_ref() != Some(&comment) {
        let sql = format!(
            "CREATE OR REPLACE VIEW {SCHEMA}.{name} WITH (security_barrier) AS {query};
             COMMENT ON VIEW {SCHEMA}.{name} IS '{comment}'"
        );
        connection.execute(AssertSqlSafe(sql)).await?;
    }
    Ok(())
}

async fn grant_to_listed_roles(
    connection: &mut PgConnection,
    views: &[RoleView],
) -> Result<(), StoreError> {
    let names: Vec<String> = views
        .iter()
        .map(|it| format!("{SCHEMA}.{}", it.name))
        .collect();
    // Each row is a role whose rights must change, and whether it is to have them.
    let sql = "
        WITH rights AS (
            SELECT (aclexplode(relacl)).* FROM pg_class WHERE oid = ANY ($1::text[]::regclass[])
        ), granted AS (
            SELECT grantee, count(*) AS views FROM rights
            WHERE privilege_type = 'SELECT' AND grantee <> grantor GROUP BY grantee
        )
        SELECT rolname::text, is_listed
        FROM pg_roles r LEFT JOIN granted ON grantee = r.oid,
             LATERAL (SELECT rolname IN (SELECT role FROM mirror.reader_roles)) listed (is_listed)
        WHERE rolname <> current_user
          AND coalesce(views, 0) <> CASE WHEN is_listed THEN cardinality($1) ELSE 0 END";
    let changes: Vec<(String, bool)> = sqlx::query_as(sql)
        .bind(&names)
        .fetch_all(&mut *connection)
        .await?;

    let views = names.join(", ");
    for (wanted, verb, preposition) in [(true, "GRANT", "TO"), (false, "REVOKE", "FROM")] {
        let chosen = changes.iter().filter(|(_, is_listed)| *is_listed == wanted);
        let roles = Vec::from_iter(chosen.map(|(role, _)| escape_identifier(role))).join(", ");
        if !roles.is_empty() {
            let sql = format!(
                "{verb} USAGE ON SCHEMA {SCHEMA} {preposition} {roles};
                 {verb} SELECT ON {views} {preposition} {roles}"
            );
            connection.execute(AssertSqlSafe(sql)).await?;
        }
    }
    Ok(())
}
