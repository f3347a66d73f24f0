//! R values into the core's types. A value of the wrong type or shape is an error, never a panic.

use extendr_api::prelude::*;
use mlirt_core::{
    CovariancePrior, Error, FactorSpecification, HalfT, ItemPrior, Model, Normal, Parameters,
    Priors, Responses, Result, Rule, Snapshot, Specification,
};
use ndarray::{ArrayView2, ShapeBuilder};

/// An R value with the name to blame.
pub struct Value {
    name: String,
    value: Robj,
}

impl Value {
    pub fn new(name: &str, value: Robj) -> Self {
        Self { name: name.to_owned(), value }
    }

    fn malformed(&self) -> Error {
        Error::new(format!("\"{}\" is malformed", self.name))
    }

    pub fn is_null(&self) -> bool {
        self.value.is_null()
    }

    fn entries(&self) -> Result<Vec<Self>> {
        let list = self.value.as_list().ok_or_else(|| self.malformed())?;
        let mut names = list.names();
        let mut name = || names.as_mut().and_then(Iterator::next).unwrap_or(&self.name);
        Ok(list.values().map(|value| Self::new(name(), value)).collect())
    }

    /// An entry of a list, which is `NULL` when there is none of that name.
    pub fn field(&self, name: &str) -> Result<Self> {
        let found = self.entries()?.into_iter().find(|entry| entry.name == name);
        Ok(found.unwrap_or_else(|| Self::new(name, ().into())))
    }

    pub fn each<T>(&self, read: impl Fn(&Self) -> Result<T>) -> Result<Vec<T>> {
        self.entries()?.iter().map(read).collect()
    }

    fn numbers(&self) -> Result<Vec<f64>> {
        if let Some(values) = self.value.as_integer_slice() {
            return Ok(values
                .iter()
                .map(|&x| if x.is_na() { f64::NAN } else { f64::from(x) })
                .collect());
        }
        self.value.as_real_vector().ok_or_else(|| self.malformed())
    }

    fn array<const N: usize>(&self) -> Result<[f64; N]> {
        self.numbers()?.try_into().map_err(|_| self.malformed())
    }

    pub fn number(&self) -> Result<f64> {
        self.array().map(|[value]| value)
    }

    fn counts(&self) -> Result<Vec<usize>> {
        let whole = |x: f64| (x.fract() == 0.0 && (0.0..4e9).contains(&x)).then_some(x as usize);
        self.numbers()?.into_iter().map(|x| whole(x).ok_or_else(|| self.malformed())).collect()
    }

    pub fn count(&self) -> Result<usize> {
        match self.counts()?[..] {
            [count] => Ok(count),
            _ => Err(self.malformed()),
        }
    }

    /// R's indices from one as indices from zero. `NA` is the most negative integer, so it fails.
    fn indices(&self) -> Result<Vec<u32>> {
        let values = self.value.as_integer_slice().filter(|values| values.iter().all(|&x| x > 0));
        Ok(values.ok_or_else(|| self.malformed())?.iter().map(|&x| x as u32 - 1).collect())
    }

    fn matrix(&self) -> Result<ArrayView2<'_, f64>> {
        let shape =
            Self::new(&self.name, self.value.get_attrib("dim").unwrap_or_default()).counts()?;
        match (&shape[..], self.value.as_real_slice()) {
            (&[rows, columns], Some(values)) => {
                ArrayView2::from_shape((rows, columns).f(), values).map_err(|_| self.malformed())
            }
            _ => Err(self.malformed()),
        }
    }
}

pub fn model(model: &Value) -> Result<Model> {
    let (person, category) = (model.field("person")?.indices()?, model.field("category")?);
    let (fixed, factor) = (model.field("fixed")?, model.field("factor")?);
    let parts = if factor.is_null() {
        None
    } else {
        Some((factor.field("group")?.indices()?, factor.field("columns")?, factor.field("coding")?))
    };
    let factor = match &parts {
        None => None,
        Some((group, columns, coding)) => Some(FactorSpecification {
            groups: factor.field("groups")?.count()?,
            group,
            columns: columns.matrix()?,
            blocks: factor.field("blocks")?.counts()?,
            coding: coding.matrix()?,
        }),
    };
    Model::new(&Specification {
        persons: model.field("persons")?.count()?,
        responses: Responses {
            categories: model.field("categories")?.counts()?,
            counts: model.field("counts")?.counts()?,
            person: &person,
            category: category.value.as_raw_slice().ok_or_else(|| category.malformed())?,
        },
        fixed: fixed.matrix()?,
        factor,
        priors: priors(&model.field("priors")?)?,
    })
}

fn priors(priors: &Value) -> Result<Priors> {
    let normal = |name| priors.field(name)?.array().map(|[mean, sd]| Normal { mean, sd });
    let half_t = |name| priors.field(name)?.array().map(|[df, scale]| HalfT { df, scale });
    let (items, covariance) = if priors.field("family")?.value.as_str() == Some("fox2007") {
        let [df, scale] = priors.field("item_covariance")?.array()?;
        let [graded_shape, graded_scale] = priors.field("graded_variance")?.array()?;
        let (mean, weight) =
            (priors.field("item_mean")?.array()?, priors.field("item_weight")?.number()?);
        let items = ItemPrior::Conjugate { mean, weight, df, scale, graded_shape, graded_scale };
        let [extra_df, scale] = priors.field("group_covariance")?.array()?;
        (items, CovariancePrior::InverseWishart { extra_df, scale })
    } else {
        let items = ItemPrior::LogNormal { mean: normal("log_a_mean")?, sd: half_t("log_a_sd")? };
        (
            items,
            CovariancePrior::Separate { sd: half_t("sd")?, lkj: priors.field("lkj")?.number()? },
        )
    };
    Ok(Priors { items, threshold: normal("b")?, fixed: normal("gamma")?, covariance })
}

pub fn snapshot(snapshot: &Value) -> Result<Snapshot> {
    Ok(snapshot.each(|entry| Ok((entry.name.clone(), entry.numbers()?)))?.into_iter().collect())
}

pub fn parameters(point: &Value) -> Result<Parameters> {
    Ok(Parameters {
        items: point.field("items")?.numbers()?,
        coefficients: point.field("coefficients")?.numbers()?,
        residual_sd: point.field("residual_sd")?.number()?,
        root: point.field("root")?.numbers()?,
    })
}

pub fn rule(rule: &Value) -> Result<Rule> {
    Ok(Rule {
        nodes: rule.field("nodes")?.matrix()?.to_owned(),
        weights: rule.field("weights")?.numbers()?,
    })
}
