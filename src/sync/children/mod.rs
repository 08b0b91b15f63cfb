//! Endpoints with a listing for each row of a parent. That can take hours, so the unit of "whole or nothing"
//! is one parent's children, and a run commits a few parents at a time.

mod reading;
mod run;
mod verify;

pub(super) use run::Run;
pub(super) use verify::verify;
