//! Writes a report as a mail, with its lists attached as CSV.

use super::document::{Block, Section};
use super::figures::Figures;
use super::outline::outline;
use super::period::Period;
use super::plan::PlannedReport;
use crate::alerts::start_mail;
use crate::downloads::Download;
use crate::licences::outlook::ShoppingList;
use crate::spreadsheet::Csv;
use crate::store::{Relation, RowFilter, Snapshot};
use anyhow::{Context, Result};
use chrono::{DateTime, Utc};
use futures_util::TryStreamExt;
use url::Url;

/// Base64 makes attachments 37% larger. With the report itself, this keeps a mail under 5 MB.
const MAX_ATTACHED_BYTES: usize = 3_400_000;
/// The lists that are attached besides what to buy. An earlier one has first claim to the room.
const LISTS: [Download; 4] = [
    Download::of_licences("license_usage"),
    Download::of_devices("unenrolled_devices"),
    Download::of_licences("reclaimable_licenses"),
    Download::of_devices("warranties"),
];

/// What tells one mail of a report from the next.
pub struct Edition {
    pub period: Period,
    /// The part of the `Message-ID` before the `@`.
    pub id: String,
    pub date: DateTime<Utc>,
}

enum CsvList {
    Empty,
    TooLarge,
    Written(Vec<u8>),
}

/// Returns the whole mail. `console` is the console's public address, if it has one.
pub async fn compose(
    snapshot: &mut Snapshot,
    report: &PlannedReport,
    edition: &Edition,
    console: Option<&Url>,
) -> Result<Vec<u8>> {
    let subject = &report.subject;
    let figures = Figures::read(snapshot, subject, edition.period).await?;
    let mut document = outline(&figures, subject, edition.period);

    let mut attachments = Vec::new();
    let mut notes = Vec::new();
    let mut room = MAX_ATTACHED_BYTES;
    let mut attach = |name: &str, list: CsvList, elsewhere: String, room: &mut usize| match list {
        CsvList::Written(bytes) if bytes.len() <= *room => {
            *room -= bytes.len();
            attachments.push((format!("{name}.csv"), bytes));
        }
        CsvList::Empty => {}
        _ => notes.push(format!(
            "The list {name}.csv is too large for a mail. {elsewhere}"
        )),
    };
    let elsewhere = "The console's page Apps has it.".to_owned();
    attach(
        "to_buy",
        shopping_list_csv(&figures.shopping_list)?,
        elsewhere,
        &mut room,
    );

    let relations = snapshot.relations(&LISTS.map(|list| list.schema)).await?;
    let sources = [&subject.scope.locations[..], &subject.scope.organisations].concat();
    for list in LISTS {
        let relation = relations
            .iter()
            .find(|it| it.schema == list.schema && it.name == list.name);
        let relation =
            relation.with_context(|| format!("the view {} is missing", list.full_name()))?;
        let csv = view_csv(snapshot, relation, &sources, room).await?;
        attach(
            list.name,
            csv,
            where_to_get(list, &report.key.customer, console),
            &mut room,
        );
    }

    if !attachments.is_empty() {
        let names: Vec<&str> = attachments.iter().map(|(name, _)| name.as_str()).collect();
        notes.insert(0, format!("Attached: {}.", names.join(", ")));
    }
    if !notes.is_empty() {
        document.sections.push(Section {
            heading: "The whole lists",
            blocks: notes.into_iter().map(Block::Note).collect(),
        });
    }

    let mut mail = start_mail(
        &report.config.sender.from,
        &report.recipients,
        &edition.id,
        edition.date,
    )
    .subject(format!(
        "Report for {}: {}",
        document.title, document.period
    ))
    .text_body(document.plain_text())
    .html_body(document.html());
    for (name, bytes) in attachments {
        let content_type = mail_builder::headers::content_type::ContentType::new("text/csv");
        mail = mail.attachment(content_type.attribute("charset", "utf-8"), name, bytes);
    }
    Ok(mail.write_to_vec()?)
}

fn where_to_get(list: Download, customer: &str, console: Option<&Url>) -> String {
    let name = list.name;
    let (query, flag) = match customer {
        "" => Default::default(),
        id => (format!("?customer={id}"), format!(" --customer {id}")),
    };
    match console {
        Some(console) => format!("Download it from {console}export/{name}.csv{query}"),
        None => format!(
            "Ask whoever runs pagemirror for it. The command is: pagemirror export {name}{flag}"
        ),
    }
}

/// Writes a view's rows for the `sources`, and gives up once they are surely larger than `room`.
async fn view_csv(
    snapshot: &mut Snapshot,
    relation: &Relation,
    sources: &[String],
    room: usize,
) -> Result<CsvList> {
    let mut bytes = Vec::new();
    let mut csv = Csv::begin(&mut bytes, relation, true)?;
    let filters = [RowFilter::new("source", sources.to_vec())];
    let mut rows = snapshot.cells(relation, &filters);
    let mut least_size = 0;
    while let Some(cells) = rows.try_next().await? {
        least_size += cells.len() + cells.iter().flatten().map(String::len).sum::<usize>();
        if least_size > room {
            return Ok(CsvList::TooLarge);
        }
        csv.row(cells)?;
    }
    csv.flush()?;
    drop(csv);
    Ok(if least_size == 0 {
        CsvList::Empty
    } else {
        CsvList::Written(bytes)
    })
}

fn shopping_list_csv(list: &ShoppingList) -> Result<CsvList> {
    const COLUMNS: [(&str, bool); 8] = [
        ("source", false),
        ("adam_id", false),
        ("name", false),
        ("available_count", true),
        ("runs_out_on", false),
        ("to_buy", true),
        ("cost", true),
        ("storefront", false),
    ];
    if list.purchases.is_empty() {
        return Ok(CsvList::Empty);
    }
    let relation = Relation {
        schema: String::new(),
        name: String::new(),
        columns: COLUMNS.map(|(name, _)| name.to_owned()).into(),
        is_number: COLUMNS.map(|(_, is_number)| is_number).into(),
    };

    let mut bytes = Vec::new();
    let mut csv = Csv::begin(&mut bytes, &relation, true)?;
    for purchase in &list.purchases {
        let trend = &purchase.trend;
        let cost = purchase.cost.as_ref();
        csv.row(vec![
            Some(trend.app.source.clone()),
            Some(trend.app.adam_id.clone()),
            trend.app.name.clone(),
            Some(trend.left.to_string()),
            trend.runs_out_on().map(|day| day.to_string()),
            Some(purchase.needed.to_string()),
            cost.map(|it| it.amount.replace(',', "")),
            cost.map(|it| it.storefront.clone()),
        ])?;
    }
    csv.flush()?;
    drop(csv);
    Ok(CsvList::Written(bytes))
}
