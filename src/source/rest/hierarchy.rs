//! Checks the `parent` keys of a source's endpoints, and puts each endpoint after its parent.

use super::declaration::Declaration;
use crate::config::{ConfigMistake, SourceSection};
use crate::source::Endpoint;
use crate::text::suggest_or_list;
use std::collections::BTreeMap;
use std::sync::Arc;

/// Builds the endpoints in an order in which every child comes after its parent.
pub fn build_endpoints_in_order(
    section: &SourceSection,
    declared: &BTreeMap<String, Declaration>,
) -> Result<Vec<Arc<Endpoint>>, ConfigMistake> {
    check_parents(section, declared)?;

    let mut endpoints: Vec<Arc<Endpoint>> = Vec::new();
    let mut waiting = Vec::from_iter(declared);
    while let Some((first_waiting, _)) = waiting.first() {
        let find_built = |name: &String| endpoints.iter().find(|endpoint| *endpoint.name == **name);
        let ready = waiting.iter().position(|(_, declaration)| {
            let parent = declaration.parent.as_ref();
            parent.is_none_or(|parent| find_built(parent).is_some())
        });
        let Some(ready) = ready else {
            return Err(cycle_mistake(section, declared, first_waiting));
        };

        let (name, declaration) = waiting.remove(ready);
        let parent = declaration.parent.as_ref().and_then(find_built);
        endpoints.push(declaration.endpoint(name, parent));
    }
    Ok(endpoints)
}

/// Checks that each `parent` key names an endpoint whose records are mirrored.
fn check_parents(
    section: &SourceSection,
    declared: &BTreeMap<String, Declaration>,
) -> Result<(), ConfigMistake> {
    for (name, child) in declared {
        let Some(typed) = &child.parent else { continue };

        let Some(parent) = declared.get(typed) else {
            let others = declared
                .keys()
                .map(String::as_str)
                .filter(|other| other != name);
            let hint = suggest_or_list(typed, others);
            let problem = format!("names no endpoint of this source. {hint}");
            return Err(parent_mistake(section, name, &problem));
        };
        if parent.device.is_some() {
            let problem = "names a list of devices, whose records are not kept. \
                           Declare that list again without `device`";
            return Err(parent_mistake(section, name, problem));
        }
        if child.is_switched_on() && !parent.is_switched_on() {
            let problem = "names an endpoint that is switched off. Switch this one off too";
            return Err(parent_mistake(section, name, problem));
        }
    }
    Ok(())
}

/// Describes the cycle that is reached by following `parent` from the endpoint `start`.
fn cycle_mistake(
    section: &SourceSection,
    declared: &BTreeMap<String, Declaration>,
    start: &String,
) -> ConfigMistake {
    let mut ancestors =
        std::iter::successors(Some(start), |name| declared.get(*name)?.parent.as_ref());
    // `start` may be outside the cycle. After as many steps as there are endpoints, we are inside.
    let member = ancestors.nth(declared.len()).unwrap_or(start);
    let cycle: Vec<&str> = ancestors
        .take_while(|name| *name != member)
        .map(String::as_str)
        .chain([member.as_str()])
        .collect();

    let problem = format!(
        "leads in a circle: {member} → {}. Take `parent` out of one of them",
        cycle.join(" → ")
    );
    parent_mistake(section, member, &problem)
}

fn parent_mistake(section: &SourceSection, endpoint: &str, problem: &str) -> ConfigMistake {
    section.error(&format!("endpoints.{endpoint}.parent"), problem)
}
