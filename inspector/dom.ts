/// <reference lib="dom" />
import { type ComponentChildren, createElement, isValidElement, type VNode } from "preact";

export type View = ComponentChildren;
type Attributes = Record<string, unknown>;

function isAttributes(value: unknown): value is Attributes {
  return typeof value === "object" && !!value && !Array.isArray(value) && !isValidElement(value);
}

/** An element such as `div.card`. Strings become text nodes: nothing here is parsed as markup. */
export function h(selector: string, ...rest: (Attributes | View)[]): VNode {
  const [tag, ...classes] = selector.split(".");
  const attributes = isAttributes(rest[0]) ? rest.shift() as Attributes : {};
  const names = [...classes, attributes.class].flat().filter(Boolean).join(" ") || undefined;
  return createElement(tag!, { ...attributes, class: names }, ...rest as View[]) as VNode;
}

export function button(label: View, onClick: () => void, attributes: Attributes = {}): View {
  return h("button", { type: "button", onClick, ...attributes }, label);
}

export function card(name: string, title: View, aside: View, ...body: View[]): View {
  return h(`section.card.${name}`, h("header", h("h2", title), h("div.aside", aside)), ...body);
}

export function table(name: string, heads: readonly View[], rows: View): View {
  const head = h("thead", h("tr", heads.map((it) => h("th", it))));
  return h("div.scroll", h(`table.${name}`, head, h("tbody", rows)));
}

/** The room inside a card that spans the page. */
export function cardWidth(): number {
  const mainWidth = document.querySelector("main")?.clientWidth ?? innerWidth;
  return Math.max(240, mainWidth - (innerWidth > 720 ? 74 : 46));
}
