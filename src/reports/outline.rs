//! Puts a report's figures into words. This is the one template of the page, the command and the mail.

use super::document::{Block, Document, Section, TOTAL, first_few};
use super::figures::Figures;
use super::period::Period;
use super::subject::Subject;
use super::warning::{self, MAX_CAUSES};
use crate::alerts::wording::sanitise;
use crate::licences::money::amounts_in_words;
use crate::licences::outlook::{DAYS_AHEAD, Purchase};
use crate::licences::owned::{self, Warranty};
use crate::licences::reclaim::{ByApp, ByReason};
use crate::licences::{Amount, App};
use crate::text::{count_with_noun, format_day, with_commas};
use chrono::Datelike;

/// These limits keep the report to a page, and its HTML far below the size at which mail is clipped.
const MAX_ROWS: usize = 8;
const MAX_NAME_CHARS: usize = 70;
/// The rest of this quarter, and the next four.
const QUARTERS: usize = 5;
const NOT_KNOWN: &str = "not known";
const NOT_SYNCED: &str = "This is not known yet, because it has never been synced.";

struct Outline<'a> {
    figures: &'a Figures,
    subject: &'a Subject,
    period: Period,
}

pub fn outline(figures: &Figures, subject: &Subject, period: Period) -> Document {
    let outline = Outline {
        figures,
        subject,
        period,
    };
    let warning = warning::lines(&figures.gaps);
    let mut sections = vec![outline.worth_doing(warning.is_empty())];
    let mut add = |heading, is_known: bool, blocks: Vec<Block>| {
        let blocks = if is_known {
            blocks
        } else {
            vec![Block::Paragraph(NOT_SYNCED.to_owned())]
        };
        sections.push(Section { heading, blocks });
    };

    let has_locations = !subject.scope.locations.is_empty();
    if has_locations {
        add("Licences", figures.knows_licences, outline.licences());
        add("To buy", figures.knows_licences, outline.to_buy());
        add(
            "To take back",
            figures.knows_licences,
            outline.to_take_back(),
        );
    }
    if !subject.scope.organisations.is_empty() {
        add("Devices", figures.knows_devices, outline.devices());
    }
    if has_locations || figures.has_dated_token {
        add(
            "Coming up",
            figures.knows_licences || figures.has_dated_token,
            outline.coming_up(),
        );
    }

    Document {
        title: subject.title.clone(),
        period: period.to_string(),
        introduction: format!(
            "The changes are for {period}. All other figures are as of today, {}. Money is at today's list prices.",
            format_day(figures.today)
        ),
        warning,
        sections,
    }
}

impl Outline<'_> {
    fn worth_doing(&self, is_complete: bool) -> Section {
        let Figures {
            summary,
            shopping_list,
            ..
        } = self.figures;
        let mut tasks = Vec::new();

        if let Some(total) = summary.to_take_back() {
            let licences = count_with_noun(total.licences, "unused licence");
            tasks.push(format!(
                "Take back {licences}{}.",
                with_money(", worth", &total.worth)
            ));
        }
        let to_buy = shopping_list.purchases.iter().filter(|it| it.needed > 0);
        let apps = to_buy.clone().count() as i64;
        if apps > 0 {
            tasks.push(format!(
                "Buy {} of {}{}, to last the next {DAYS_AHEAD} days.",
                count_with_noun(to_buy.map(|it| it.needed).sum(), "licence"),
                count_with_noun(apps, "app"),
                with_money(", for", &shopping_list.cost)
            ));
        } else if !shopping_list.purchases.is_empty() {
            let apps = count_with_noun(shopping_list.purchases.len() as i64, "app");
            tasks.push(format!("Check {apps} with few or no licences left."));
        }
        if let Some(devices) = self.figures.unenrolled.filter(|devices| *devices > 0) {
            tasks.push(format!(
                "Find or enrol {} that no MDM manages.",
                count_with_noun(devices, "owned device")
            ));
        }
        let ending = summary.devices_with(&[Warranty::Ending]);
        if ending > 0 {
            tasks.push(format!(
                "Plan for {} whose warranty ends within 90 days.",
                count_with_noun(ending, "device")
            ));
        }
        if let Some((_, day)) = self.figures.expiring_tokens.first() {
            let tokens = count_with_noun(self.figures.expiring_tokens.len() as i64, "access token");
            let deadline = if *day < self.figures.today {
                "now".to_owned()
            } else {
                format!("before {}", format_day(*day))
            };
            tasks.push(format!(
                "Ask your IT team to renew {tokens} {deadline}, or this data stops being updated."
            ));
        }

        let block = if !tasks.is_empty() {
            Block::List(tasks)
        } else if is_complete {
            Block::Paragraph("Nothing needs doing.".to_owned())
        } else {
            Block::Paragraph("It is not known whether anything needs doing.".to_owned())
        };
        Section {
            heading: "Worth doing",
            blocks: vec![block],
        }
    }

    fn licences(&self) -> Vec<Block> {
        let totals = &self.figures.summary.totals;
        let changes = &self.figures.changes;
        let row = |name: &str, count, worth: &[Amount], change: i64| {
            let change = if changes.compared_locations == 0 {
                NOT_KNOWN.to_owned()
            } else {
                change_cell(change)
            };
            vec![
                name.to_owned(),
                with_commas(count),
                money_cell(worth, count),
                change,
            ]
        };
        let mut blocks = vec![Block::Table {
            columns: &["", "Licences", "Worth", "Change"],
            rows: vec![
                row(
                    "Bought",
                    totals.bought,
                    &totals.bought_worth,
                    changes.bought,
                ),
                row("Used", totals.used, &totals.used_worth, changes.used),
                row("Spare", totals.spare, &totals.spare_worth, changes.spare),
            ],
        }];

        if let Some(first_day) = changes.history_from.filter(|day| *day > self.period.from) {
            blocks.push(Block::Note(format!(
                "The period starts before the history does. Changes before {} are not known.",
                format_day(first_day)
            )));
        }
        if changes.counted_locations < self.subject.scope.locations.len() {
            let note =
                "The period ends before a location's history starts, so its changes are not known.";
            blocks.push(Block::Note(note.to_owned()));
        }
        if totals.unpriced_spare > 0 {
            blocks.push(Block::Note(
                "The worth leaves out the apps that have no price in the store.".to_owned(),
            ));
        }
        blocks
    }

    fn to_buy(&self) -> Vec<Block> {
        let list = &self.figures.shopping_list;
        if list.purchases.is_empty() {
            return vec![Block::Paragraph(format!(
                "No app is known to be running low, or to run out within {DAYS_AHEAD} days."
            ))];
        }
        let shown = list.purchases.iter().take(MAX_ROWS);
        let table = Block::Table {
            columns: &["App", "Left", "Runs out", "Buy", "Cost"],
            rows: shown.clone().map(|it| self.purchase_row(it)).collect(),
        };

        let mut notes = Vec::new();
        if shown.clone().any(|it| it.trend.pace().is_some()) {
            notes.push(format!(
                "The licences to buy would last {DAYS_AHEAD} days, at the pace of the last month."
            ));
        }
        if shown.clone().any(|it| it.trend.pace().is_none()) {
            notes.push("An app's pace is known once it has been counted on two days.".to_owned());
        }
        if list.purchases.len() > MAX_ROWS {
            let apps = with_commas(list.purchases.len() as i64);
            notes.push(format!("The whole list has {apps} apps."));
        }
        if !list.cost.is_empty() {
            notes.push(format!(
                "The total cost is {}.",
                amounts_in_words(&list.cost)
            ));
        }
        vec![table, Block::Note(notes.join(" "))]
    }

    fn purchase_row(&self, purchase: &Purchase) -> Vec<String> {
        let trend = &purchase.trend;
        let has_pace = trend.pace().is_some();
        let runs_out = match trend.runs_out_on() {
            Some(day) => format_day(day),
            None if trend.left <= 0 => "none left".to_owned(),
            None if has_pace => "not soon".to_owned(),
            None => NOT_KNOWN.to_owned(),
        };
        let to_buy = if has_pace || purchase.needed > 0 {
            with_commas(purchase.needed)
        } else {
            NOT_KNOWN.to_owned()
        };
        vec![
            self.app_name(&trend.app),
            with_commas(trend.left),
            runs_out,
            to_buy,
            money_cell(purchase.cost.as_slice(), purchase.needed),
        ]
    }

    fn to_take_back(&self) -> Vec<Block> {
        let reclaim = &self.figures.summary.reclaim;
        let gaps = &self.figures.gaps.reclaim;
        let mut blocks = Vec::new();
        if !reclaim.reasons.is_empty() {
            let of_reason = |line: &ByReason| {
                let reason = line.reason.map_or(TOTAL, |reason| reason.in_words());
                vec![
                    reason.to_owned(),
                    with_commas(line.licences),
                    money_cell(&line.worth, line.licences),
                ]
            };
            let of_app = |line: &ByApp| {
                vec![
                    self.app_name(&line.app),
                    with_commas(line.licences),
                    money_cell(line.worth.as_slice(), line.licences),
                ]
            };
            blocks.push(Block::Table {
                columns: &["Reason", "Licences", "Worth"],
                rows: reclaim.reasons.iter().map(of_reason).collect(),
            });
            blocks.push(Block::Table {
                columns: &["Apps with the most", "Licences", "Worth"],
                rows: reclaim.apps.rows.iter().map(of_app).collect(),
            });
        } else if gaps.is_empty() {
            blocks.push(Block::Paragraph("No licence looks unused.".to_owned()));
        } else {
            blocks.push(Block::Paragraph(
                "It is not known which licences can be taken back.".to_owned(),
            ));
        }

        if !self.subject.has_location_inventories {
            blocks.push(Block::Note(
                "Only retired users are counted, because no MDM is connected.".to_owned(),
            ));
        }
        let other_causes = gaps
            .iter()
            .filter(|gap| !gap.is_about_freshness())
            .map(|gap| gap.summary.clone());
        blocks.extend(
            first_few(other_causes, MAX_CAUSES)
                .into_iter()
                .map(Block::Note),
        );
        blocks
    }

    fn devices(&self) -> Vec<Block> {
        let summary = &self.figures.summary;
        let enrolment = match self.figures.unenrolled {
            Some(devices) => format!("Not enrolled in an MDM: {}.", with_commas(devices)),
            None => "It is not known how many are not enrolled.".to_owned(),
        };
        let owned = format!(
            "Owned: {}. {enrolment}",
            count_with_noun(summary.owned_devices(), "device")
        );

        let mut rows = Vec::new();
        for quarter in owned::by_quarter(&summary.warranties, self.figures.today)
            .iter()
            .take(QUARTERS)
        {
            let day = quarter.first_day.unwrap_or_default();
            let prefix = if rows.is_empty() { "The rest of " } else { "" };
            rows.push(vec![
                format!("{prefix}Q{} {}", day.quarter(), day.year()),
                with_commas(quarter.devices),
            ]);
        }
        let mut blocks = vec![
            Block::Paragraph(owned),
            Block::Table {
                columns: &["Warranty ends in", "Devices"],
                rows,
            },
        ];

        let not_checked = summary.devices_with(&[Warranty::NotChecked]);
        if not_checked > 0 {
            let devices = count_with_noun(not_checked, "device");
            blocks.push(Block::Note(format!(
                "The warranty of {devices} has not been checked yet."
            )));
        }
        blocks
    }

    fn coming_up(&self) -> Vec<Block> {
        let mut events = Vec::new();
        for (source, day) in &self.figures.expiring_tokens {
            let verb = if *day < self.figures.today {
                "expired"
            } else {
                "expires"
            };
            events.push((
                *day,
                format!(
                    "The access token for “{source}” {verb} on {}.",
                    format_day(*day)
                ),
            ));
        }
        for subscription in &self.figures.subscriptions {
            let text = format!(
                "The subscription to {} loses {} on {}.",
                self.app_name(&subscription.app),
                count_with_noun(subscription.seats, "seat"),
                format_day(subscription.ends_on)
            );
            events.push((subscription.ends_on, text));
        }
        if events.is_empty() {
            return vec![Block::Paragraph(format!(
                "No token or subscription expires within {DAYS_AHEAD} days."
            ))];
        }
        events.sort();
        let lines: Vec<String> = events.into_iter().map(|(_, text)| text).collect();
        vec![Block::List(first_few(lines, MAX_ROWS))]
    }

    fn app_name(&self, app: &App) -> String {
        let name = sanitise(app.title(), MAX_NAME_CHARS);
        if self.subject.scope.locations.len() > 1 {
            format!("{name} ({})", app.source)
        } else {
            name
        }
    }
}

/// Returns a phrase such as ", worth £5.00", or nothing if no price is known.
fn with_money(words: &str, amounts: &[Amount]) -> String {
    if amounts.iter().all(Amount::is_zero) {
        return String::new();
    }
    format!("{words} {}", amounts_in_words(amounts))
}

fn change_cell(change: i64) -> String {
    match change {
        0 => "none".to_owned(),
        1.. => format!("+{}", with_commas(change)),
        _ => format!("−{}", with_commas(-change)),
    }
}

fn money_cell(amounts: &[Amount], licences: i64) -> String {
    if licences == 0 {
        "–".to_owned()
    } else if amounts.is_empty() {
        "no price".to_owned()
    } else {
        amounts_in_words(amounts)
    }
}
