// Starts the page, for a folder or for one picture.

import { ask, element } from "./common.js";
import * as controls from "./controls.js";
import * as editor from "./editor.js";
import { review } from "./review.js";

const { switches, is_folder, name } = await ask("start");
controls.build(switches);
if (is_folder) await review();
else {
  document.title = `${name} · imrestore`;
  element("name").textContent = name;
  element("picture").hidden = false;
  await editor.open("");
}
document.body.dataset.ready = true;
