//! The persons' information, from the parts that R makes in `information-persons.R`.

use crate::responses::item_rows;
use crate::value::Value;
use crate::write::entries;
use extendr_api::prelude::*;
use mlirt_core::{person_information, Part, Result, Summand, NONE};

/// The columns of the entries count from one, and `columns` says what each becomes: [`NONE`] leaves
/// the entry out. Column zero is the linear predictor.
fn part(given: &Value, basis: &Value, columns: &[u32], persons: usize) -> Result<Part> {
    let sets = given.field("summands")?;
    let tables = sets.each(|set| set.field("entries"))?;
    let places = sets.each(|set| {
        Ok([set.field("argument")?.position()? as u32, set.field("basis")?.position()? as u32])
    })?;
    let mut views = Vec::new();
    for table in &tables {
        let view = table.view()?;
        let is_column = |x: &f64| (0.0..=columns.len() as f64).contains(x);
        if view.ncols() != 3 || !view.column(1).iter().all(is_column) {
            return Err(table.malformed());
        }
        views.push(view);
    }
    let summands = views.iter().zip(&places).flat_map(|(view, &[argument, basis])| {
        (0..view.nrows()).filter_map(move |k| {
            let column = (view[[k, 1]] as usize).checked_sub(1).map(|column| columns[column]);
            let (row, value) = ((view[[k, 0]] as u32).wrapping_sub(1), view[[k, 2]]);
            let summand = Summand { row, argument, column: column.unwrap_or(NONE), basis, value };
            (column != Some(NONE)).then_some(summand)
        })
    });
    let person = given.field("unit")?.positions()?;
    Part::new(given.field("items")?.each(item_rows)?, basis.view()?, (&person, persons), summands)
}

pub fn of_persons(parts: &Value, request: &Value) -> Result<Robj> {
    let (shares, weights) = (request.field("shares")?, request.field("weights")?.numbers()?);
    let (columns, factors) =
        (request.field("columns")?.indices()?, request.field("factors")?.numbers()?);
    let basis = request.field("basis")?;
    let parts = parts.each(|given| part(given, &basis, &columns, weights.len()))?;
    let slots = request.field("slots")?.count()?;
    let result = person_information(&parts, shares.view()?, &weights, (&factors, slots))?;
    Ok(list!(scores = entries(&result.scores)?, second = entries(&result.information)?).into())
}
