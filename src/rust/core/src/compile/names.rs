//! What a name means in a kernel: a vital rate, its own data, the model's mesh, environment and
//! functions, and last what the attached packages hold.

use super::builtins;
use super::lower::{Frame, Lowering, Setting};
use super::resident::rewritten_function;
use super::value::{Extent, Lowered, Numbers, Value, unsupported};
use super::{Compiler, describe};
use crate::data::{Content, Data, Vector};
use crate::error::{Problem, nearest};
use crate::field::Field;
use crate::graph::{Action, Needs, Size};
use crate::layout::{Coordinate, Layout, Mesh, name_in_season};
use crate::model::Model;
use crate::plan::Slot;
use crate::syntax::{Call, Expr, Name};
use rustc_hash::FxHashMap;
use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Axis {
    Source,
    Target,
}

impl Axis {
    pub fn field(self, values: Vector) -> Field {
        if self == Self::Source { Field::Source(values) } else { Field::Target(values) }
    }
}

/// A name that the model gives to every kernel.
#[derive(Clone, Debug)]
pub enum ModelName {
    /// The mesh of a trait, as in `z_1`, and its value in each cell of its state.
    Mesh(usize, Axis, Vector),
    /// The widths of the uneven cells of a trait, down the rows.
    Widths(usize, Vector),
    /// A bound, a cell width or a number of cells.
    Number(f64),
    /// Cells among those of all populations, and their trait.
    Population(Range<usize>, usize),
    Step,
    /// The first draw of a value, and the names that lead to it.
    Environment(Data, Vec<Name>),
}

pub struct ModelNames(FxHashMap<Name, ModelName>);

impl ModelNames {
    pub fn new(model: &Model, layout: &Layout) -> Self {
        Self::with(model, layout, model.density_dependent, model.rebuilds)
    }

    /// Extras can always read the time and the population, and a mesh by the name of its state.
    pub fn for_extras(model: &Model, layout: &Layout) -> Self {
        let mut names = Self::with(model, layout, true, true);
        for (index, known) in layout.traits.iter().enumerate() {
            for Coordinate { name, values, .. } in known.coordinates() {
                names.0.insert(name.clone(), ModelName::Mesh(index, Axis::Source, values.clone()));
            }
        }
        names
    }

    fn with(model: &Model, layout: &Layout, has_population: bool, has_step: bool) -> Self {
        let mut names = FxHashMap::default();
        let states = layout.traits.iter().enumerate();
        let coordinates = states.flat_map(|(index, state)| state.coordinates().map(move |own| (index, own)));
        for (index, own @ Coordinate { name, mesh, values }) in coordinates {
            names.extend(mesh.constants(name).map(|(name, value)| (name, ModelName::Number(value))));
            names.extend(own.widths().map(|widths| (Mesh::widths_name(name), ModelName::Widths(index, widths))));
            for (end, axis) in [(1, Axis::Source), (2, Axis::Target)] {
                names.insert(format!("{name}_{end}").into(), ModelName::Mesh(index, axis, values.clone()));
            }
        }
        let is_one = model.has_one_population();
        let length = layout.size() * if is_one { 1 } else { layout.populations.len() };
        let later_seasons = layout.seasons.iter().flat_map(|index| index.levels.iter().enumerate().skip(1));
        let populations = layout.populations.iter().chain(is_one.then_some(&layout.state_names));
        for (population, states) in populations.enumerate().filter(|_| has_population) {
            // Those who are under way are out of sight.
            for (name, state) in states.iter().zip(&layout.states).filter(|(_, state)| state.wait.is_none()) {
                let start = state.offset + if is_one { 0 } else { population * layout.size() };
                let counts = |start: usize| ModelName::Population(start..start + state.cells, state.trait_index);
                let name = format!("n_{name}_t");
                for (season, label) in later_seasons.clone() {
                    names.insert(name_in_season(&name, label), counts(season * length + start));
                }
                names.insert(name.into(), counts(start));
            }
        }
        if has_step {
            names.insert("t".into(), ModelName::Step);
        }
        for (name, data) in &model.environment {
            names.insert(name.clone(), ModelName::Environment(data.clone(), vec![name.clone()]));
            let items = if let Content::List(items) = &*data.content { &items[..] } else { &[] };
            for (inner, item) in items.iter().filter(|(inner, _)| !inner.is_empty()) {
                names.insert(inner.clone(), ModelName::Environment(item.clone(), vec![name.clone(), inner.clone()]));
            }
        }
        Self(names)
    }

    pub fn get(&self, name: &str) -> Option<&ModelName> {
        self.0.get(name)
    }
}

/// What the names such as `n_z_t` stand for, among the populations of the seasons that have `begun`.
pub fn named_populations(model: &Model, layout: &Layout, begun: &[f64]) -> Vec<(Name, Vec<f64>)> {
    let counts = |(name, meaning)| match meaning {
        ModelName::Population(cells, _) => Some((name, begun.get(cells)?.to_vec())),
        _ => None,
    };
    ModelNames::new(model, layout).0.into_iter().filter_map(counts).collect()
}

/// Where a name in a kernel leads.
pub enum Binding {
    Rate(usize),
    Data(Data),
    Model(ModelName),
    /// An object of an attached package, such as `pi`.
    Package(Data),
}

/// The function that a call uses.
pub enum Callee {
    Known(Name),
    Other(Data),
}

impl Compiler<'_> {
    pub(super) fn is_shared(&self, name: &str) -> bool {
        self.names.get(name).is_some() || self.model.shared.contains_key(name)
    }

    /// The trait of the state whose counts a name stands for, be they the model's own or held.
    pub(super) fn population_trait(&self, name: &str) -> Option<usize> {
        match self.names.get(name) {
            Some(&ModelName::Population(_, trait_index)) => Some(trait_index),
            _ => {
                self.model.held.get(name).and_then(|own| self.layout.traits.iter().position(|known| known.name == *own))
            }
        }
    }

    /// The grid over which a mesh variable varies: the kernel's, if it is one of that grid's axes.
    pub(super) fn grid_of(&self, kernel: usize, trait_index: usize, axis: Axis) -> Size {
        let (cells, grid) = (self.layout.traits[trait_index].cells(), self.layout.grid(kernel));
        let sub_kernel = &self.layout.kernels[kernel];
        let own = if axis == Axis::Source { sub_kernel.start_trait } else { sub_kernel.end_trait };
        if own == trait_index { grid } else { (cells, cells) }
    }
}

impl Lowering<'_, '_> {
    pub(super) fn binding(&mut self, name: &Name) -> Lowered<Binding> {
        if let Some(position) = self.source.position(name) {
            return Ok(Binding::Rate(position));
        }
        let model = self.compiler.model;
        let is_hidden = || {
            model.overridden.contains(name)
                || (self.setting == Setting::Extra && self.compiler.names.get(name).is_some())
        };
        if let Some(data) = self.data.get(name).filter(|_| !is_hidden()).or_else(|| self.compiler.borrowed.get(name)) {
            return Ok(Binding::Data(data.clone()));
        }
        if let Some(meaning) = self.compiler.names.get(name) {
            return Ok(Binding::Model(meaning.clone()));
        }
        if let Some(data) = model.shared.get(name) {
            return Ok(Binding::Data(data.clone()));
        }
        match self.compiler.inquiry.find(None, name, false)? {
            Some(data) => Ok(Binding::Package(data)),
            None => Err(self.unknown_name(name).into()),
        }
    }

    pub(super) fn variable(&mut self, name: &Name) -> Lowered {
        let meaning = match self.binding(name)? {
            Binding::Rate(position) => return self.rate(position),
            Binding::Data(data) => return Ok(self.data_value(&data, Some(name.clone()))),
            // A parameter that was left out, such as `sd` or `beta`, would otherwise find a function.
            Binding::Package(data) if data.as_function().is_some() => return Err(self.unknown_name(name).into()),
            Binding::Package(data) => return Ok(self.data_value(&data, None)),
            Binding::Model(meaning) => meaning,
        };
        let graph = &mut self.compiler.graph;
        let (node, extent) = match meaning {
            ModelName::Environment(_, path) if self.setting == Setting::Environment => return self.drawn_here(&path),
            ModelName::Environment(first, path) => return self.drawn_value(&first, path),
            ModelName::Number(value) => (graph.constant(value), Extent::One),
            ModelName::Widths(index, widths) => (
                graph.add_table(Field::Target(widths), Needs::MESH),
                Extent::Grid(self.compiler.grid_of(self.kernel, index, Axis::Target)),
            ),
            ModelName::Step => (graph.add(Action::Step, Vec::new()), Extent::One),
            ModelName::Population(cells, _) => {
                (graph.add(Action::Population(cells.clone()), Vec::new()), Extent::of_length(cells.len()))
            }
            ModelName::Mesh(index, axis, points) => {
                if self.setting == Setting::Extra {
                    let extent = Extent::Length(points.len());
                    return Ok(Numbers::new(graph.add_table(Field::Source(points), Needs::MESH), extent).into());
                }
                (
                    graph.add_table(axis.field(points), Needs::MESH),
                    Extent::Grid(self.compiler.grid_of(self.kernel, index, axis)),
                )
            }
        };
        Ok(Numbers::new(node, extent).into())
    }

    /// Data as a value. Its numbers are parameters if it has a label.
    pub(super) fn data_value(&mut self, data: &Data, label: Option<Name>) -> Value {
        match &*data.content {
            Content::Numbers { values, names, logical } if !values.is_empty() => {
                let node = self.data_node(data, values, label.as_ref());
                Numbers { node, extent: Extent::of_length(values.len()), logical: *logical, names: names.clone() }
                    .into()
            }
            Content::Text(text) => Value::Text(text.clone()),
            Content::Null => Value::Null,
            _ => Value::Object(data.clone(), label),
        }
    }

    /// A value of the environment, which is expected to keep the length of its first draw.
    pub(super) fn drawn_value(&mut self, first: &Data, path: Vec<Name>) -> Lowered {
        let (length, names, logical) = match &*first.content {
            Content::Numbers { values, names, logical } if !values.is_empty() => {
                (values.len(), names.clone(), *logical)
            }
            Content::List(_) => return Ok(Value::Drawn(first.clone(), path)),
            _ => return unsupported(format!("`{}` in the environment is not numeric", path.join("$"))),
        };
        let slots = &mut self.compiler.slots;
        let positions =
            slots.iter().find(|slot| slot.path == path).map(|slot| slot.positions.clone()).unwrap_or_else(|| {
                let start = slots.last().map_or(0, |slot| slot.positions.end);
                slots.push(Slot { path, positions: start..start + length, names: None });
                start..start + length
            });
        let node = self.compiler.graph.add(Action::Environment(positions), Vec::new());
        Ok(Numbers { node, extent: Extent::of_length(length), logical, names }.into())
    }

    pub(super) fn callee(&mut self, call: &Call, frame: Option<&Frame>) -> Lowered<Callee> {
        let known = |data: Data| {
            data.as_function().and_then(|function| function.builtin.clone()).map_or(Callee::Other(data), Callee::Known)
        };
        let Some((package, name)) = call.qualified_name() else {
            return rewritten_function(&call.function)
                .map_or_else(|| unsupported("it calls a function that is itself computed"), |data| Ok(known(data)));
        };
        if let Some(package) = package {
            if matches!(&**package, "base" | "stats") && builtins::is_known(name) {
                return Ok(Callee::Known(name.clone()));
            }
            let function = self.compiler.inquiry.ask(call.function.clone())?;
            return function
                .map_or_else(|| unsupported(format!("`{package}::{name}` was not found")), |data| Ok(known(data)));
        }
        let scope = frame.map(|frame| frame.function);
        let own = match frame {
            Some(frame) => frame.function_named(name)?,
            None => [self.data.get(name), self.compiler.borrowed.get(name), self.compiler.model.shared.get(name)]
                .into_iter()
                .flatten()
                .find(|data| data.as_function().is_some())
                .cloned(),
        };
        if let Some(data) = own {
            return Ok(known(data));
        }
        let cannot_be_masked = builtins::is_hidden(name) || frame.is_some_and(|frame| frame.is_from_r);
        if builtins::is_known(name) && (cannot_be_masked || self.compiler.inquiry.assume(scope, name)) {
            return Ok(Callee::Known(name.clone()));
        }
        match self.compiler.inquiry.find(scope, name, true)? {
            Some(data) => Ok(known(data)),
            // A rate or a drawn value may be a function that only R can make.
            None if frame.is_some() || self.source.position(name).is_some() || self.compiler.is_shared(name) => {
                unsupported(format!("only R can tell what `{name}()` is"))
            }
            None => Err(self.unknown_function(name).into()),
        }
    }

    pub(super) fn place(&self) -> String {
        describe(&self.compiler.layout.kernels[self.kernel].name, &self.term())
    }

    fn unknown_name(&self, name: &Name) -> Problem {
        let model = self.compiler.model;
        let rates = self.source.rates.iter().map(|(name, _)| name);
        let candidates = rates.chain(self.data.keys()).chain(model.shared.keys()).chain(self.compiler.names.0.keys());
        let hint = match nearest(name, candidates.map(|name| &**name)) {
            _ if &**name == "t" => "`t` is the step only in density-dependent and parameter-resampled models.".into(),
            _ if name.starts_with("n_") && name.ends_with("_t") && !model.density_dependent => {
                "Only a model begun with `di_dd = \"dd\"` can read the population.".into()
            }
            _ if name.starts_with("n_")
                && name.ends_with("_t")
                && self.compiler.layout.levels.len() > self.compiler.layout.populations.len() =>
            {
                "A stochastic model has one population, and its parameter sets are years. For sets that live together \
                 and read one another, call `define_species()`."
                    .into()
            }
            Some(close) => format!("Did you mean `{close}`? Data must come through `data_list`."),
            None => "Add it to the kernel's `data_list`, or define it as a vital rate.".into(),
        };
        Problem::new("unknown_name", format!("{} uses `{name}`, which is not defined.", self.place()))
            .hint(hint)
            .in_term(&self.term())
    }

    fn unknown_function(&self, name: &Name) -> Problem {
        let own = self.data.iter().chain(&self.compiler.model.shared).filter(|(_, data)| data.as_function().is_some());
        let hint = match nearest(name, own.map(|(name, _)| &**name).chain(builtins::known_functions())) {
            Some(close) => format!("Did you mean `{close}()`? Your own functions can be passed in `usr_funs`."),
            None => "Pass it in `usr_funs`, or attach its package with `library()`.".into(),
        };
        let message = format!("{} calls `{name}()`, which was not found.", self.place());
        Problem::new("unknown_function", message).hint(hint).in_term(&self.term())
    }
}

/// An expression that stands for the value of a known function, whatever is masked.
pub fn function_expr(callee: &Callee) -> Expr {
    match callee {
        Callee::Known(name) => Expr::Symbol(name.clone()),
        Callee::Other(data) => Expr::Object(data.handle),
    }
}
