//! The declarations for well-known MDMs that ship with pagemirror. Their TOML is in `recipes/`.

use crate::config::{ConfigMistake, SourceSection};
use crate::text::normalise_name;
use serde_json::Value;

/// A declaration for one product that ships with pagemirror. It supplies the defaults for most of a
/// source's keys.
pub struct Recipe {
    name: &'static str,
    /// The product's name as people know it.
    pub product: &'static str,
    /// The default keys, as TOML.
    pub keys: &'static str,
    /// The dotted keys of credentials that this recipe requires, and that no other check would
    /// report as missing.
    needs: &'static [&'static str],
}

macro_rules! recipe {
    ($name:literal, $product:literal $(, $needs:literal)*) => {
        Recipe {
            name: $name,
            product: $product,
            keys: include_str!(concat!("recipes/", $name, ".toml")),
            needs: &[$($needs),*],
        }
    };
}

static RECIPES: [Recipe; 8] = [
    recipe!("fleetdm", "Fleet"),
    recipe!("intune", "Intune"),
    recipe!("iru", "Iru"),
    recipe!("jamf", "Jamf"),
    recipe!("jamf_school", "Jamf School", "username"),
    recipe!(
        "mosyle_business",
        "Mosyle",
        "headers.accessToken",
        "login.body.email",
        "login.body.password"
    ),
    recipe!("simplemdm", "SimpleMDM"),
    recipe!("workspace_one", "Workspace ONE"),
];

/// Returns the recipe that the source's `recipe` key names, if that key is set.
pub fn chosen_recipe(section: &SourceSection) -> Result<Option<&'static Recipe>, ConfigMistake> {
    let Some(typed) = section.get::<String>("recipe")? else {
        return Ok(None);
    };

    let is_named = |recipe: &&Recipe| recipe.name.eq_ignore_ascii_case(typed.trim());
    if let Some(recipe) = RECIPES.iter().find(is_named) {
        return Ok(Some(recipe));
    }
    let names = RECIPES.each_ref().map(|recipe| recipe.name);
    let mut problem = format!("must be one of {}", names.join(", "));
    if let Some(recipe) = recipe_for_product(&normalise_name(&typed)) {
        problem += &format!(". Did you mean `{}`?", recipe.name);
    }
    Err(section.error("recipe", problem))
}

/// Says which recipe to use, if `product` names an MDM that has one. `product` is in lower case,
/// with `_` for each space.
pub fn advice_for_product(product: &str) -> Option<String> {
    let recipe = recipe_for_product(product)?;
    Some(format!(
        "For the MDM {}, write kind = \"rest\" and recipe = \"{}\"",
        recipe.product, recipe.name
    ))
}

/// Finds a recipe by its own name, or by another name that people use for the product.
fn recipe_for_product(product: &str) -> Option<&'static Recipe> {
    let name = match product {
        "jamf_pro" | "jamfpro" => "jamf",
        "kandji" => "iru",
        "fleet" => "fleetdm",
        "mosyle" => "mosyle_business",
        "microsoft_intune" => "intune",
        "simple_mdm" => "simplemdm",
        other => other,
    };
    RECIPES.iter().find(|recipe| recipe.name == name)
}

impl Recipe {
    /// Fails if the config lacks a key that this recipe requires.
    pub fn check_required_keys(&self, section: &SourceSection) -> Result<(), ConfigMistake> {
        // Case is ignored below the top level, because it does not matter in a header's name.
        let child = |table: Value, step: &str| {
            table
                .as_object()?
                .iter()
                .find(|(name, _)| name.eq_ignore_ascii_case(step))
                .map(|(_, value)| value.clone())
        };

        for key in self.needs {
            let mut steps = key.split('.');
            let top: Option<Value> = section.get(steps.next().unwrap_or_default())?;
            let value = top.and_then(|top| steps.try_fold(top, child));
            if value.is_none() {
                return Err(section.error(key, "is missing, and this recipe needs it"));
            }
        }
        Ok(())
    }
}
