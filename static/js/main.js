// Starts the viewer. Watchers react in the order in which they are started here.

import { startDetails } from "./details.js";
import { startDriveDetails } from "./drive-details.js";
import { startDriveFilter } from "./drive-filter.js";
import { startFeatureDetails } from "./feature-details.js";
import { startFileInput } from "./file-input.js";
import { startLayers } from "./layers.js";
import { startLists } from "./lists.js";
import { startMap } from "./map.js";
import { startPanel } from "./panel.js";
import { startPolling } from "./polling.js";
import { startRoadChanges } from "./road-changes.js";
import { startStatus } from "./status.js";
import { startStylePage } from "./style-page.js";
import { startToken } from "./token.js";
import { startUploads } from "./uploads.js";
import { startUrl } from "./url.js";

startPanel();
startMap();
startUrl();
startDriveFilter();
startStatus();
startToken();
startStylePage();
startLayers();
startDetails();
startFeatureDetails();
startDriveDetails();
startRoadChanges();
startLists();
startUploads();
startFileInput();
startPolling();
