//! Checks that the keys of one endpoint's declaration make sense together.

use super::declaration::{Declaration, Method, PagingStyle};
use crate::config::{ConfigMistake, SourceSection};
use crate::table::ValueForm;

/// A mistake in a declaration.
struct InvalidKey {
    /// The part of the config key that follows `endpoints.NAME`. It is empty if the mistake is in
    /// the endpoint as a whole.
    suffix: &'static str,
    problem: &'static str,
}

fn invalid(suffix: &'static str, problem: &'static str) -> Result<(), InvalidKey> {
    Err(InvalidKey { suffix, problem })
}

impl Declaration {
    /// Returns the first mistake in the declaration of the endpoint `name`, once it is prepared.
    pub fn validate(&self, section: &SourceSection, name: &str) -> Result<(), ConfigMistake> {
        self.check_all(name)
            .map_err(|InvalidKey { suffix, problem }| {
                section.error(&format!("endpoints.{name}{suffix}"), problem)
            })
    }

    fn check_all(&self, name: &str) -> Result<(), InvalidKey> {
        self.check_required_keys(name)?;
        self.check_records()?;
        self.check_method()?;
        self.check_empty_reply()?;
        self.check_parent()?;
        self.check_conflicting_keys()?;
        self.check_time_zones()?;
        self.check_page_size()?;
        self.check_confirm()?;
        self.check_paging_style()
    }

    fn check_required_keys(&self, name: &str) -> Result<(), InvalidKey> {
        if crate::config::check_source_name(name).is_err() {
            return invalid("", "needs a name of ASCII letters, digits, `_` and `-`");
        }
        if self.path.is_empty() {
            return invalid(".path", "is empty");
        }
        if self.path.iter().any(|path| path.contains('?')) {
            return invalid(".path", "has a query; put that in `query`");
        }
        if self.key.is_empty() && self.device.is_none() && self.record.is_none() {
            return invalid(
                "",
                "has no key; set `key` to the field that identifies a record, \
                 or write key = \"\" if there is no such field",
            );
        }
        Ok(())
    }

    fn check_records(&self) -> Result<(), InvalidKey> {
        match (&self.records, &self.record) {
            (None, None) => {
                return invalid(
                    ".records",
                    "is missing; point it at the reply's array, or set `record` if the reply is one record",
                );
            }
            (Some(_), Some(_)) => return invalid(".record", "cannot go with `records`; keep one"),
            _ => {}
        }

        let is_for_a_list = self.paging.style() != PagingStyle::Single
            || self.incremental.is_some()
            || self.confirm.is_some();
        if self.record.is_some() && is_for_a_list {
            return invalid(
                ".record",
                "cannot go with `paging`, `incremental` or `confirm`, which are for a list",
            );
        }
        if self
            .ignore
            .iter()
            .any(|pointer| pointer.as_str().is_empty())
        {
            return invalid(".ignore", "must name fields, such as \"/seq\"");
        }
        if !self.ignore.is_empty() && self.device.is_some() {
            return invalid(
                ".ignore",
                "cannot go with `device`, which stores only the fields that it names",
            );
        }
        Ok(())
    }

    fn check_method(&self) -> Result<(), InvalidKey> {
        if self.method == Method::Post {
            return Ok(());
        }
        if self.body.is_some() {
            return invalid(".body", "needs method = \"POST\"");
        }

        let parameters = [
            self.paging.param.as_ref(),
            self.paging.size_param.as_ref(),
            self.incremental
                .as_ref()
                .map(|incremental| &incremental.param),
        ];
        let points_into_body = parameters
            .into_iter()
            .flatten()
            .any(|name| name.starts_with('/'));
        if points_into_body {
            return invalid(
                "",
                "has a parameter that points into a body; set method = \"POST\", \
                 or leave out the `/`",
            );
        }
        Ok(())
    }

    fn check_empty_reply(&self) -> Result<(), InvalidKey> {
        let Some(empty_reply) = &self.empty_reply else {
            return Ok(());
        };

        let has_status = !empty_reply.status.is_empty();
        let has_field = empty_reply.field.is_some();
        let has_value = !empty_reply.value.is_empty();
        if has_field != has_value || (!has_field && !has_status) {
            return invalid(
                ".empty_reply",
                "needs `status`, or both `field` and `value`",
            );
        }

        // A 409 can mean that one parent is in no state to have children. For a whole listing it
        // is a failure.
        let can_mean_empty = |status: &u16| {
            matches!(status, 201..=299 | 404)
                || (matches!(status, 409 | 410) && self.parent.is_some())
        };
        if !empty_reply.status.iter().all(can_mean_empty) {
            return invalid(
                ".empty_reply.status",
                "must be 204, 404 or another status from 201 to 299, or for a child 409 or 410, \
                 because any other would hide a failure",
            );
        }
        Ok(())
    }

    fn check_parent(&self) -> Result<(), InvalidKey> {
        if self.parent.is_none() {
            if self.path.iter().any(|path| path.contains("{/")) {
                return invalid(".path", "has a pointer in braces, and so needs `parent`");
            }
            if self
                .parent_pointers
                .iter()
                .any(|it| it.form == ValueForm::Json)
            {
                return invalid(".body", "has `parent_value`, and so needs `parent`");
            }
            return Ok(());
        }

        if self.parent_pointers.is_empty() {
            return invalid(
                ".path",
                "takes nothing from the parent; write it like \"/orders/{/id}/lines\"",
            );
        }
        if self.incremental.is_some() || self.confirm.is_some() || self.device.is_some() {
            return invalid(
                ".parent",
                "cannot go with `incremental`, `confirm` or `device`, \
                 because a parent's children are always read in full",
            );
        }
        Ok(())
    }

    fn check_conflicting_keys(&self) -> Result<(), InvalidKey> {
        let needs_key = self.confirm.is_some()
            || self.deleted.is_some()
            || self.paging.style() == PagingStyle::After;
        if self.is_keyless() && needs_key {
            return invalid(
                ".key",
                "is empty, but `confirm`, `deleted` and paging by `after` need a key",
            );
        }
        if self.device.is_some() && self.incremental.is_some() {
            return invalid(
                ".incremental",
                "cannot go with `device`, because an inventory must be read in full",
            );
        }
        if self.empty && self.device.is_none() {
            return invalid(".empty", "is for a list of devices; use `enabled = false`");
        }
        if self.empty && self.enabled == Some(true) {
            return invalid(
                ".empty",
                "switches the endpoint off, and cannot go with `enabled = true`",
            );
        }
        Ok(())
    }

    fn check_time_zones(&self) -> Result<(), InvalidKey> {
        let needs_format = "needs `format`, such as \"%Y-%m-%d %H:%M:%S\"";
        if let Some(incremental) = &self.incremental
            && incremental.time_zone.is_some()
            && incremental.format.is_none()
        {
            return invalid(".incremental.time_zone", needs_format);
        }
        if let Some(device) = &self.device
            && device.time_zone.is_some()
            && device.format.is_none()
        {
            return invalid(".device.time_zone", needs_format);
        }
        Ok(())
    }

    fn check_page_size(&self) -> Result<(), InvalidKey> {
        if self.paging.size_param.is_some() != self.paging.size.is_some() {
            return invalid(".paging", "needs both size_param and size, or neither");
        }
        Ok(())
    }

    /// The `confirm` path may use only the record's key. Any other field may have changed since it
    /// was mirrored, and a 404 would then not prove that the record is gone.
    fn check_confirm(&self) -> Result<(), InvalidKey> {
        let Some(path) = &self.confirm else {
            return Ok(());
        };

        let mut without_key = path.clone();
        for pointer in self.key_pointers() {
            without_key = without_key.replace(&format!("{{{}}}", pointer.as_str()), "");
        }
        let uses_key = without_key != *path;
        let uses_other_fields = without_key.contains(['{', '}']);
        if !uses_key || uses_other_fields {
            return invalid(
                ".confirm",
                "must have the key's pointers in braces, and no others, as in \"/orders/{/id}\"",
            );
        }
        Ok(())
    }

    fn check_paging_style(&self) -> Result<(), InvalidKey> {
        let paging = &self.paging;
        match paging.style() {
            PagingStyle::Page | PagingStyle::Offset | PagingStyle::Cursor | PagingStyle::After
                if paging.param.is_none() =>
            {
                invalid(
                    ".paging",
                    "needs `param`, the query parameter that says where a page starts",
                )
            }
            PagingStyle::Cursor if paging.next.is_none() => {
                invalid(".paging", "needs `next`, a pointer to the next cursor")
            }
            PagingStyle::After if self.key.len() > 1 => invalid(
                ".paging",
                "has style = \"after\", which needs one key, but this endpoint has several",
            ),
            _ => Ok(()),
        }
    }
}
