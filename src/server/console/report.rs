//! The page `/report`, which shows the same report as the mail and the command.

use super::layout::HtmlPage;
use super::links::Links;
use super::visit::Visit;
use crate::reports::{self, Period, Subject};
use crate::store::StoreError;
use axum::http::StatusCode;
use axum::response::Response;
use maud::{Markup, html};

/// One report about more customers than this would be slow, and of use to nobody.
const MAX_CUSTOMERS_IN_ONE: usize = 20;

pub async fn show(mut visit: Visit) -> Response {
    let page = read(&mut visit).await;
    visit.respond(page).await
}

async fn read(visit: &mut Visit) -> Result<HtmlPage, StoreError> {
    let links = &visit.links;
    let viewer = &links.viewer;
    let period = match Period::parse(links.parameter("from"), links.parameter("to")) {
        Ok(period) => period,
        Err(problem) => {
            return Ok(HtmlPage::error(
                StatusCode::BAD_REQUEST,
                "There is no such period",
                &problem,
            ));
        }
    };
    if viewer.customers.len() > MAX_CUSTOMERS_IN_ONE {
        let content = html! { section { h1 { "Report" } (form(links, period)) } };
        return Ok(HtmlPage::new("Report", content));
    }

    let sources = visit.service.registry.sources();
    let customers = viewer.limit().map(|_| &*viewer.customers);
    let subject = Subject::new(customers, sources.iter().map(|it| &it.definition));
    let document = reports::write(&mut visit.snapshot, &subject, period).await?;
    let title = format!("{}: {}", document.title, document.period);
    let content = html! {
        (form(links, period))
        @if !links.locations.is_empty() {
            p.note.screen { "A report is not narrowed to the chosen location." }
        }
        (document.markup())
        (links_to_lists(links))
    };
    Ok(HtmlPage::new(&title, content))
}

fn links_to_lists(links: &Links) -> Markup {
    html! {
        p.filters.period {
            "The whole lists:"
            a href=(links.url("apps", &[("low", "1")])) { "Running low" }
            a href=(links.url("reclaim", &[])) { "To take back" }
            a href=(links.url("devices", &[])) { "Devices" }
        }
    }
}

fn form(links: &Links, period: Period) -> Markup {
    let viewer = &links.viewer;
    let has_choice = !viewer.has_chosen && viewer.customers.len() > 1;
    html! {
        form.filters.period action=(links.url("report", &[])) {
            (links.customer_fields())
            @if has_choice {
                label {
                    "Customer "
                    select name="customer" {
                        @if viewer.customers.len() <= MAX_CUSTOMERS_IN_ONE { option value="" { "All" } }
                        @for customer in viewer.customers.iter() { option value=(customer.id) { (customer.name) } }
                    }
                }
            }
            label { "From " input type="date" name="from" value=(period.from); }
            label { "To " input type="date" name="to" value=(period.to); }
            input type="submit" value="Show";
        }
    }
}
