//! Why a location offers fewer devices than it could: its inventories seem to be the wrong ones, or
//! its `keep_file` cannot be used.

use crate::store::Parameter::Texts;
use crate::store::{Snapshot, StoreError};
use crate::text::with_commas;
use serde::{Deserialize, Serialize};

/// Something about one location that a person should put right.
#[derive(Clone, Serialize)]
pub struct LocationWarning {
    pub source: String,
    /// What it means for the list of licences to take back. It names no file and no other source.
    pub effect: String,
    /// The cause and the cure, for the operator.
    pub advice: String,
}

#[derive(Deserialize)]
struct Mismatch {
    source: String,
    devices: i64,
    listed: i64,
}

#[derive(Deserialize)]
struct UnusableKeepFile {
    source: String,
    error: Option<String>,
    has_list: bool,
}

/// Returns the warnings of these locations. This reads all their assignments.
pub async fn read(
    snapshot: &mut Snapshot,
    locations: &[String],
) -> Result<Vec<LocationWarning>, StoreError> {
    let mut warnings = of_keep_files(snapshot, locations).await?;

    // An inventory that has not been read whole lists too few devices for that reason alone.
    let sql = "SELECT m.*
               FROM (SELECT source FROM vpp.inventory_coverage
                     WHERE source = ANY ($1) AND read_at IS NOT NULL AND incomplete = '{}'
                     OFFSET 0) c,
                    LATERAL (SELECT * FROM vpp.inventory_matches m WHERE m.source = c.source OFFSET 0) m
               WHERE m.is_mismatch ORDER BY m.source";
    let mismatches: Vec<Mismatch> = snapshot.rows(sql, &[Texts(locations)]).await?;
    warnings.extend(mismatches.into_iter().map(Mismatch::into_warning));
    Ok(warnings)
}

async fn of_keep_files(
    snapshot: &mut Snapshot,
    locations: &[String],
) -> Result<Vec<LocationWarning>, StoreError> {
    let sql = "SELECT source, error, digest IS NOT NULL AS has_list
               FROM mirror.sources LEFT JOIN vpp.keep_files USING (source)
               WHERE source = ANY ($1) AND settings ? 'keep_file'
                 AND (error IS NOT NULL OR digest IS NULL)
               ORDER BY source";
    let files: Vec<UnusableKeepFile> = snapshot.rows(sql, &[Texts(locations)]).await?;
    Ok(files
        .into_iter()
        .map(UnusableKeepFile::into_warning)
        .collect())
}

impl Mismatch {
    fn into_warning(self) -> LocationWarning {
        LocationWarning {
            source: self.source,
            effect: format!(
                "its inventories list only {} of its {} devices, so no device is offered for being unlisted.",
                with_commas(self.listed),
                with_commas(self.devices)
            ),
            advice: "Check that `inventories` names this location's own MDM, and that the MDM's \
                     credential can see every device. If the others are really gone, lower \
                     `min_inventory_match`, or set it to 0."
                .to_owned(),
        }
    }
}

impl UnusableKeepFile {
    fn into_warning(self) -> LocationWarning {
        let effect = if self.has_list {
            "its list of kept devices cannot be read, so the last good list applies."
        } else {
            "its list of kept devices has never been read, so no device is offered."
        };
        LocationWarning {
            source: self.source,
            effect: effect.to_owned(),
            advice: match self.error {
                Some(error) => {
                    format!("Correct the file, which is read again in each run. {error}.")
                }
                None => "The next run reads keep_file.".to_owned(),
            },
        }
    }
}

impl std::fmt::Display for LocationWarning {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}: {} {}", self.source, self.effect, self.advice)
    }
}
